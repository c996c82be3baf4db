"""Which of a file's arrays is the channel, judged by their names and shapes."""

import itertools
import math
import re

from ._stored import PARTS, Contents, Stored, read

PLUS = "+1j*"  # joins the names of a real and an imaginary part
CHANNEL = r"H(?![a-z]{5})|h(?![a-z])|(?i:.*(chan|csi))"  # H, Hmag and h_1, but not Height
SIGNAL = r"(?i)[wfvxys](?![a-z])|[wfv](opt|rf|bb|zf|mrt)|.*(prec|beam|weight|pilot|steer|symbol)"
POLAR = ("abs", "mag", "magnitude", "amp", "amplitude", "phase", "angle", "gain", "power", "db")


def listing(found: Contents) -> str:
    """The arrays for a message, complex ones first."""
    rows = [
        f"{name} ({s.read})" if isinstance(s.read, str) else f"{name} {s.shape}"
        for name, s in sorted(found.items(), key=lambda item: not item[1].is_complex)[:20]
    ]
    return "; ".join(rows + ["..."] * (len(found) > 20)) or "nothing"


def is_part(name: str) -> bool:
    """Whether a word of `name` says that it is half of a complex array."""
    words = re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name.replace("dB", "Db"))
    return not {word.lower().strip("h") for word in words}.isdisjoint(sum(PARTS, POLAR))


def pair(found: Contents, real: str, imag: str) -> Stored:
    """The complex array that has these two parts."""
    a, b = found[real], found[imag]
    if a.shape != b.shape or a.is_complex or b.is_complex:
        raise ValueError(f"{real} and {imag} must be real arrays of one shape")
    return a._replace(is_complex=True, read=lambda: read(real, a) + 1j * read(imag, b))


def only_candidate(found: Contents) -> str:
    """The one complex array, or failing that the one real array. Single numbers do not count."""
    if "isaclib_format" in found:
        raise ValueError("it holds a design, not channels: read it with load_design")
    if len(found) == 1:
        return next(iter(found))
    arrays = {
        name: s
        for name, s in found.items()
        if math.prod(s.shape) > 1 or (s.is_complex and isinstance(s.read, str))
    }
    for words, case, real in itertools.product(PARTS, (str.lower, str.title, str.upper), [*arrays]):
        this, that = map(case, words)
        for imag in (that.join(real.rsplit(this, 1)), real.replace(this, that, 1)):
            both = [arrays[name][:2] for name in {real, imag} if name in arrays]
            if both == [(found[real].shape, False)] * 2:
                arrays[real + PLUS + imag] = pair(found, real, imag)
                del arrays[real], arrays[imag]
    likely = {name: s for name, s in arrays.items() if s.is_complex}
    if len(likely) < 2:
        likely |= {
            name: s
            for name, s in arrays.items()
            if (len(_sides(s)) > 1 or re.match(CHANNEL, name.rpartition(".")[2]))
            and not any(_outranks(*c, name, s) for c in likely.items())
        }
    likely = likely or arrays
    if not likely:
        raise ValueError(f"it has no array of channels. It holds {listing(found)}")
    if len(likely) > 1:
        raise ValueError(f"choose the channels with key=. Candidates: {listing(likely)}")
    return next(iter(likely))


def _sides(stored: Stored) -> list[int]:
    return sorted(n for n in stored.shape if n > 1)


def _outranks(name: str, stored: Stored, real_name: str, real: Stored) -> bool:
    """Whether a complex array is the channel rather than a real array beside it.

    A vector may be pilots, and an array of the real one's size may be its precoder.
    """
    name, real_name = (n.rpartition(".")[2] for n in (name, real_name))
    if len(_sides(stored)) < min(len(_sides(real)), 2):
        return False
    if re.match(CHANNEL, name):
        return real_name != "H"
    alike = _sides(real) in (_sides(stored), [2, *_sides(stored)])
    return not (alike or re.match(SIGNAL, name) or re.match(CHANNEL, real_name))
