"""The commands that an scp file may hold: converters that read local files and write to a pipe.

Each is checked against the options that are known to be harmless, since sox and FFmpeg can also
write files, open addresses and load plug-ins. File names are made absolute, so that none can be
taken for an option, an effect or a protocol.
"""

import os
import re
import shlex
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

from ivadapt.io.files import names

Arguments = list[str]

# Quoted text, escapes, and characters that mean nothing to a shell.
_WORD = r"""(?:'[^']*'|"(?:[^"`$\\]|\\.|\$\w|\$\{\w+\})*"|\\.|\$\w|\$\{\w+\}|[^\s'"\\|&;<>()`$])+"""
_TOKEN = re.compile(rf"\s*(2>\s*/dev/null(?!\S)|\||<|{_WORD})")
_STANDARD_OUTPUT = ("-", "/dev/stdout")
_ANY, _NUMBER = r"[\w.:+-]+", r"[0-9.]+k?"
_CONTAINERS = (
    "wav|wavpcm|w64|flac|sph|nist|nistsphere|aiff?|au|caf|mp[34]|m4a|mov|aac|ogg|vorbis|opus|webm"
    "|matroska|amr|amr-[nw]b|gsm|g722|vox|sox|raw|[aum]+law|[au]l|[su][bwl]|[suf][0-9]+([lb]e)?"
)


class Refused(Exception):
    """Why a command is more than a converter."""


class _Reader:
    """Takes a command's words in turn, and keeps those that it will be run with."""

    def __init__(self, words: Arguments, beside: Path | None) -> None:
        self.left, self.kept, self._beside = words[1:], words[:1], beside

    def take(self) -> str:
        self.kept.append(self.left.pop(0))
        return self.kept[-1]

    def at_option(self) -> bool:
        return bool(self.left) and self.left[0].startswith("-") and self.left[0] != "-"

    def option(self, switches: str, valued: dict[str, str] | None = None) -> None:
        """One option that fits `switches`, or one in `valued` with a value that fits."""
        word = self.take()
        if re.fullmatch(switches, word):
            return
        for option, values in (valued or {}).items():
            if re.fullmatch(option, word) and self.left:
                if re.fullmatch(values, self.take()):
                    return
                word += f" {self.kept[-1]}"
        raise Refused(f"`{word}` is not known to be harmless")

    def input(self) -> None:
        name = self.left.pop(0)
        if name != "-":
            name = local_file(name, self._beside)
        self.kept.append(name)

    def output(self, *others: str) -> None:
        if not self.left or self.take() not in (*_STANDARD_OUTPUT, *others):
            raise Refused("it writes somewhere other than standard output")

    def options_and_inputs(self, switches: str, valued: dict[str, str] | None = None) -> str:
        """Take all the words, and return the options."""
        options = ""
        while self.left:
            if self.at_option():
                start = len(self.kept)
                self.option(switches, valued)
                options += " " + " ".join(self.kept[start:])
            else:
                self.input()
        return options


def local_file(name: str, beside: Path | None) -> str:
    path = names.locate(name, beside)
    if not os.path.isfile(path) and (os.path.exists(path) or re.search(r"^\w+:|^\||[*?]", name)):
        raise Refused(f"{name} is not a local file")
    return path


def _cat(reader: _Reader) -> None:
    reader.options_and_inputs("-u")


def _gunzip(reader: _Reader) -> None:
    options = reader.options_and_inputs("-[cdfq]+|--(stdout|to-stdout|decompress|force|quiet)")
    has_files = any(word.startswith("/") for word in reader.kept[1:])
    if has_files and reader.kept[0] != "zcat" and not re.search(r" -\w*c|stdout", options):
        raise Refused("without -c it replaces its file")
    if reader.kept[0] == "gzip" and not re.search(r" -\w*d|decompress", options):
        raise Refused("without -d it does not unpack")


def _flac(reader: _Reader) -> None:
    switches = (
        "-[cdsfF]+|--(stdout|decode|silent|totally-silent|force|decode-through-errors|ogg"
        rf"|force-(raw|aiff|rf64|wave64)-format|(skip|until|endian|sign|output-name(?==-$))={_ANY})"
    )
    options = reader.options_and_inputs(switches, {"-o": "-", "--skip|--until": _ANY})
    if not re.search(r" -\w*c|--stdout| -o -|name=-", options):
        raise Refused("without -c it writes a file")


def _sph2pipe(reader: _Reader) -> None:
    reader.options_and_inputs("-[pua]|-[cfts][\\w.:]+", {"-[cfts]": _ANY})
    if sum(word == "-" or word.startswith("/") for word in reader.kept[1:]) > 1:
        raise Refused("it writes its second file")


_SOX_SWITCHES = (
    rf"-[BDGLMNRmpqsux1-4]|-V[0-9]?|-[bcr]{_NUMBER}|-t({_CONTAINERS})|--(rate|bits|channels|norm)={_ANY}"
    rf"|--type=({_CONTAINERS})|--(encoding|endian|combine)=[a-z-]+"
    "|--(no-dither|guard|norm|ignore-length|no-show-progress|no-glob|single-threaded)"
)
_SOX_VALUED = {
    "-t|--type": _CONTAINERS,
    "-[bcrvC]|--(bits|channels|rate|volume|compression)": f"-?{_NUMBER}",
    "-e|--(encoding|endian|combine)": "[a-z-]+",
}
_SOX_EFFECTS = (
    "allpass|band|bandpass|bandreject|bass|channels|compand|contrast|dcshift|deemph|delay|dither"
    "|downsample|echo|echos|equalizer|fade|gain|highpass|loudness|lowpass|norm|overdrive|pad|pitch"
    "|rate|remix|repeat|reverb|reverse|silence|sinc|speed|stretch|swap|tempo|treble|trim|upsample"
    "|vad|vol"
)
# No effect's name has this form, so an argument cannot start an effect that is not listed.
_SOX_ARGUMENT = r"-|-?[a-zA-Z]|[-+=]?\.?[0-9][\w.,:%+-]*|amplitude|power|dB"


def _sox(reader: _Reader) -> None:
    """Inputs, then the output, each after its own options; then effects."""
    is_effect = re.compile(_SOX_EFFECTS).fullmatch
    while reader.left:
        is_last = len(reader.left) == 1 or is_effect(reader.left[1])
        if is_last and (reader.left[0] == "-p" or not reader.at_option()):
            break
        if reader.at_option():
            reader.option(_SOX_SWITCHES, _SOX_VALUED)
        elif re.search(r"(?i)\.(m3u|pls)($|\?)", reader.left[0]):
            raise Refused("a playlist may name addresses and commands")
        else:
            reader.input()
    reader.output("-p")
    while reader.left:
        reader.option(f"{_SOX_EFFECTS}|{_SOX_ARGUMENT}")


_FFMPEG_FILTER = (
    "(aformat|amerge|apad|aresample|asetrate|atempo|atrim|bandpass|channelmap|dynaudnorm|highpass"
    r"|loudnorm|lowpass|pan|volume)(=(?![^,]*file)[\w .:=|<+*-]+)?"
)
_FFMPEG_SWITCHES = "-(y|n|nostdin|nostats|hide_banner|vn|sn|dn|bitexact|accurate_seek)"
_FFMPEG_VALUED = {
    "-f": _CONTAINERS,
    "-(af|filter:a)": f"{_FFMPEG_FILTER}(, ?{_FFMPEG_FILTER})*",
    "-(v|loglevel|ar|ac|ab|ss|t|to|c|codec|acodec|b|q|aq|sample_fmt|threads|f?flags|map"
    "|map_channel|map_metadata|channel_layout|ch_layout)(:a)?(:[0-9])?": _ANY,
}


def _ffmpeg(reader: _Reader) -> None:
    """Any word that is neither an option nor its value is an output."""
    while reader.left:
        if reader.left[0] == "-i" and reader.left[1:]:
            reader.take()
            if reader.left[0] in ("pipe:", "pipe:0"):
                reader.left[0] = "-"
            reader.input()
        elif reader.at_option():
            reader.option(_FFMPEG_SWITCHES, _FFMPEG_VALUED)
        else:
            reader.output("pipe:", "pipe:1")


_CONVERTERS: dict[str, Callable[[_Reader], None]] = {
    "sph2pipe": _sph2pipe,
    "sox": _sox,
    "flac": _flac,
    "ffmpeg": _ffmpeg,
    "cat": _cat,
    **dict.fromkeys(("gunzip", "gzip", "zcat"), _gunzip),
}


def _tokens(command: str) -> Iterator[str]:
    position, command = 0, command.rstrip()
    while position < len(command):
        if not (match := _TOKEN.match(command, position)) or "\0" in match[1]:
            raise Refused("it needs a shell")
        position = match.end()
        if not match[1].startswith("2>"):
            yield match[1]


def _expanded(word: str) -> str:
    """A word without its quotes, and with variables filled in as a shell would."""
    (text,) = shlex.split(word)
    return names.system_form(text if "'" in word or "\\$" in word else os.path.expandvars(text))


def parse_converters(command: str, beside: Path | None = None) -> list[Arguments]:
    """The arguments of each converter in a chain. Raises `Refused` for any other command."""
    stages: list[Arguments] = [[]]
    for token in _tokens(command):
        if token == "|":
            stages.append([])
        else:
            stages[-1].append(token)
    if "<" in (first := stages[0])[:-1]:  # `converter < file` is `cat file | converter`
        at = first.index("<")
        stages[:1] = [["cat", first[at + 1]], first[:at] + first[at + 2 :]]
    chain = []
    for stage in stages:
        if not stage or "<" in stage:
            raise Refused("it needs a shell")
        words = [_expanded(word) for word in stage]
        # A stranger's folder may hold a program called sox, so only the one on PATH is run.
        program = os.path.basename(words[0])
        if program not in _CONVERTERS:
            raise Refused(
                f"{program} is not a converter (sph2pipe, sox, flac, ffmpeg, cat, gunzip)"
            )
        if program != words[0] and not shutil.which(program):
            raise Refused(f"{program} is not on PATH")
        reader = _Reader([program, *words[1:]], beside)
        _CONVERTERS[program](reader)
        chain.append(reader.kept)
    return chain
