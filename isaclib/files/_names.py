"""Which of a file's arrays is the channel: the one that a key names, or the only likely one."""

import itertools
import math
import re

from ._stored import PARTS, Branch, Contents, Stored, contents, read

PLUS = r"\s*\+\s*1[ij]\s*\*\s*"  # between the names of a real and an imaginary part
CHANNEL = r"H(?![a-z]{5})|h(?![a-z])|(?i:.*(chan|csi))"  # H, Hmag and h_1, but not Height
SIGNAL = r"(?i)[wfvxys](?![a-z])|[wfv](opt|rf|bb|zf|mrt)|.*(prec|beam|weight|pilot|steer|symbol)"
POLAR = ("abs", "mag", "magnitude", "amp", "amplitude", "phase", "angle", "gain", "power", "db")


def _listing(found: Contents) -> str:
    """The arrays for a message, complex ones first."""
    first = sorted(found.items(), key=lambda item: not item[1].is_complex)[:20]
    rows = [f"{n} ({s.read})" if isinstance(s.read, str) else f"{n} {s.shape}" for n, s in first]
    return "; ".join(rows + ["..."] * (len(found) > 20)) or "nothing"


def is_part(name: str) -> bool:
    """Whether a word of `name` says that it is half of a complex array."""
    words = re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name.replace("dB", "Db"))
    return not {word.lower().strip("h") for word in words}.isdisjoint(sum(PARTS, POLAR))


def _pair(found: Contents, real: str, imag: str) -> Stored:
    """The complex array that has these two parts."""
    a, b = found[real], found[imag]
    if a.shape != b.shape or a.is_complex or b.is_complex:
        raise ValueError(f"{real} and {imag} must be real arrays of one shape")
    return a._replace(is_complex=True, read=lambda: read(real, a) + 1j * read(imag, b))


def named(root: Branch, key: str) -> Stored:
    """The array called `key`, letter for letter. Failing that, `key` may be a path or a pair."""
    if found := contents(root, key):
        return found[key]
    names = [name.strip("/") or "/" for name in re.split(PLUS, key, maxsplit=1)]
    found = {name: stored for name in names for stored in contents(root, name).values()}
    if len(found) == len({*names}):
        return _pair(found, *names) if names[1:] else found[names[0]]
    hint = " (items are C{1} or s(1).h, counted from 1)" * bool(set("{([") & set(key))
    if "," in re.sub(r"[{(][\d, ]+[})]", "", key):
        hint = " (slice the result instead)" if ":" in key else " (pass it as axes=)"
    raise ValueError(f"it has no array {key!r}{hint}. It holds {_listing(contents(root))}")


def only_candidate(found: Contents) -> tuple[str, Stored]:
    """The one complex array, or failing that the one real array. Single numbers do not count."""
    if "isaclib_format" in found:
        raise ValueError("it holds a design, not channels: read it with load_design")
    if len(found) == 1:
        return found.popitem()
    arrays = {name: s for name, s in found.items() if math.prod(s.shape) > 1}
    arrays |= {n: s for n, s in found.items() if s.is_complex and isinstance(s.read, str)}
    for words, case, real in itertools.product(PARTS, (str.lower, str.title, str.upper), [*arrays]):
        this, that = map(case, words)
        for imag in (that.join(real.rsplit(this, 1)), real.replace(this, that, 1)):
            both = [arrays[name][:2] for name in {real, imag} if name in arrays]
            if both == [(found[real].shape, False)] * 2:
                arrays[f"{real}+1j*{imag}"] = _pair(found, real, imag)
                del arrays[real], arrays[imag]
    likely = {name: s for name, s in arrays.items() if s.is_complex}
    if len(likely) < 2:
        rivals = {n: s for n, s in arrays.items() if _sides(s)[1:] or re.match(CHANNEL, _last(n))}
        for name, stored in likely.items():
            rivals = {n: s for n, s in rivals.items() if not _outranks(name, stored, n, s)}
        likely |= rivals
    likely = likely or arrays
    if not likely:
        raise ValueError(f"it has no array of channels. It holds {_listing(found)}")
    if len(likely) > 1:
        raise ValueError(f"choose the channels with key=. Candidates: {_listing(likely)}")
    return likely.popitem()


def _last(name: str) -> str:
    return re.split("[./]", name)[-1]


def _sides(stored: Stored) -> list[int]:
    return sorted(n for n in stored.shape if n > 1)


def _outranks(name: str, stored: Stored, real_name: str, real: Stored) -> bool:
    """Whether a complex array is the channel rather than a real array beside it.

    A vector may be pilots, and an array of the real one's size may be its precoder.
    """
    name, real_name = _last(name), _last(real_name)
    if len(_sides(stored)) < min(len(_sides(real)), 2):
        return False
    if re.match(CHANNEL, name):
        return real_name != "H"
    alike = _sides(real) in (_sides(stored), [2, *_sides(stored)])
    return not (alike or re.match(SIGNAL, name) or re.match(CHANNEL, real_name))
