"""Why a model calls a state: Grad-CAM over time, and importance over regions."""
