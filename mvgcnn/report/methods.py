"""The end of a methods paragraph: the software's versions, and what to cite."""

import re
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
    "lacasa": (
        "",
        "Lacasa L, Luque B, Ballesteros F, Luque J, Nuño JC (2008). From time series to complex "
        "networks: the visibility graph. Proceedings of the National Academy of Sciences 105, "
        "4972-4975.",
    ),
    "focal": (
        "",
        "Lin TY, Goyal P, Girshick R, He K, Dollár P (2017). Focal loss for dense object "
        "detection. Proceedings of the IEEE International Conference on Computer Vision, "
        "2980-2988.",
    ),
    "temperature": (
        "",
        "Guo C, Pleiss G, Sun Y, Weinberger KQ (2017). On calibration of modern neural networks. "
        "Proceedings of the 34th International Conference on Machine Learning, 1321-1330.",
    ),
    "gradcam": (
        "",
        "Selvaraju RR, Cogswell M, Das A, Vedantam R, Parikh D, Batra D (2017). Grad-CAM: visual "
        "explanations from deep networks via gradient-based localization. Proceedings of the IEEE "
        "International Conference on Computer Vision, 618-626.",
    ),
    "captum": (
        "Captum",
        "Kokhlikyan N, Miglani V, Martin M, et al. (2020). Captum: a unified and generic model "
        "interpretability library for PyTorch. arXiv:2009.07896.",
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


def cited_in(sentences: Sequence[str]) -> list[str]:
    """Return the keys of the works that these sentences cite, as in "(Lacasa et al., 2008)"."""
    text = " ".join(sentences)
    return [
        key
        for key, (_, reference) in _SOURCES.items()
        if re.sub(r"(\w+) .*?\((\d{4})\).*", r"\1 et al., \2", reference) in text
    ]
