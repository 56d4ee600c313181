"""The end of a methods paragraph: the software's versions, and what to cite."""

from collections.abc import Sequence
from importlib.metadata import version

from mvgcnn import __version__

# By the name of their package, if they are one: how to write it, and its reference.
_SOURCES = {
    "zhang": (
        "",
        "Zhang X, Landsness EC, Chen W, et al. (2022). Automated sleep state classification of "
        "wide-field calcium imaging data via multiplex visibility graphs and deep learning. "
        "Journal of Neuroscience Methods 366, 109421.",
    ),
    "scipy": (
        "SciPy",
        "Virtanen P, Gommers R, Oliphant TE, et al. (2020). SciPy 1.0: fundamental algorithms for "
        "scientific computing in Python. Nature Methods 17, 261-272.",
    ),
    "statsmodels": (
        "statsmodels",
        "Seabold S, Perktold J (2010). Statsmodels: econometric and statistical modeling with "
        "Python. Proceedings of the 9th Python in Science Conference, 92-96.",
    ),
    "torch": (
        "PyTorch",
        "Paszke A, Gross S, Massa F, et al. (2019). PyTorch: an imperative style, high-performance "
        "deep learning library. Advances in Neural Information Processing Systems 32.",
    ),
    "holm": (
        "",
        "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics 6, 65-70.",
    ),
    "fdr": (
        "",
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and "
        "powerful approach to multiple testing. Journal of the Royal Statistical Society B 57, "
        "289-300.",
    ),
}


def software_sentence(used: Sequence[str]) -> str:
    """Name mvgcnn and the libraries among `used`, each with its version."""
    names = [f"{_SOURCES[key][0]} {version(key)}" for key in used if _SOURCES[key][0]]
    with_libraries = f", with {' and '.join(names)}" if names else ""
    return f"The analysis used mvgcnn {__version__}{with_libraries}."


def references(used: Sequence[str]) -> list[str]:
    """Return what to cite for these methods and libraries."""
    return [_SOURCES[key][1] for key in used]
