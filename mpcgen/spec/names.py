"""Which names a controller can have. A name is a folder, a header, a Python package and a prefix in C."""

import keyword
import re
import unicodedata
from typing import Any

from . import checks
from .errors import SpecError

LONGEST = 200

_C_KEYWORDS = """auto case char const default do double enum extern float goto inline int long register
restrict short signed sizeof static struct switch typedef union unsigned void volatile"""
# Those of ISO C and POSIX, and those that they or Arduino include by a plain name.
_HEADERS = """aio alloca arduino assert complex cpio ctype dirent dlfcn endian errno fcntl features fenv float
fmtmsg fnmatch ftw glob grp iconv inttypes iso646 langinfo libgen libintl limits locale math monetary mqueue
ndbm netdb newlib nl_types poll pthread pwd regex sched search semaphore setjmp signal spawn stdalign stdarg
stdatomic stdbit stdbool stdckdint stddef stdint stdio stdlib stdnoreturn string strings stropts syslog tar
termios tgmath threads time uchar ulimit unistd utime utmpx wchar wctype wordexp"""
# The C library has a function <name>_init for each of these.
_LIBRARY_PREFIXES = r"aio|cnd|mtx|res|sem|obstack|(fa|i)notify|posix_spawn\w*|pthread_\w+"
_WINDOWS_DEVICES = r"con|prn|aux|nul|(com|lpt)\d"


def check_name(name: Any) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise SpecError(
            f"name is {checks.shown(name)}, which is no C identifier; "
            "start with a letter and use only letters, digits and underscores, as in 'wood_berry'."
        )
    if len(name) > LONGEST:
        raise SpecError(f"name has {len(name)} characters, too many for its files; use {LONGEST} at most.")
    if clash := _clash(name):
        raise SpecError(f"name is {name!r}, {clash}; choose another, such as 'plant_{name}'.")


def usable_name(text: str) -> str:
    """A controller's name, as near to `text` as the rules for one allow."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_") or "plant"
    return (f"plant_{name}" if name[0].isdigit() or _clash(name) else name)[:LONGEST]


def _clash(name: str) -> str:
    if keyword.iskeyword(name) or name in _C_KEYWORDS.split():
        return "which C or Python reserves"
    if name.lower() in _HEADERS.split():  # file names on Windows and macOS ignore case
        return f"so its header would hide the standard <{name.lower()}.h>"
    if re.fullmatch(_LIBRARY_PREFIXES, name):
        return "so its functions would clash with the C library's"
    return "which Windows reserves for a device" if re.fullmatch(_WINDOWS_DEVICES, name.lower()) else ""
