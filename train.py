"""Train a model: `python train.py --help`. Once installed, `mvgcnn train` is the same."""

from mvgcnn.training import main

if __name__ == "__main__":
    main()
