"""The page on which a person looks through a scored recording and corrects it."""
