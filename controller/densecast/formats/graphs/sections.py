"""Reads the formats that list nodes and then edges: SNDlib, BRITE, REPETITA, SteinLib and more."""

from __future__ import annotations

import re
from collections.abc import Iterator

from densecast.formats.graphs.drawing import BadGraph, Drawing, check_size, numbered_lines
from densecast.inputs.errors import quoted
from densecast.inputs.headings import is_bare_number

_WORD = re.compile(r'"([^"]*)"|(\S+)')


def sndlib(text: str) -> Drawing:
    """Read SNDlib's native format. Only a link's installed capacity counts, in Mbit/s."""
    drawing = Drawing("SNDlib native")
    for section, number, line in _sections(text, r"([a-z_]+)\s*\(", "#?"):
        words = re.sub("[()]", " ", line.partition("#")[0]).split()
        if words and section == "nodes":
            drawing.declare(words[0], dict(zip("xy", words[1:])), number)
        elif words and section == "links":
            _require(words, 3, "ID ( NODE NODE ) CAPACITY", number)
            titles = "capacity (Mbit)", "installed cost", "routing cost", "setup cost"
            drawing.connect(words[1], words[2], dict(zip(titles, words[3:])), number)
    return drawing


def brite(text: str) -> Drawing:
    """Read BRITE. An edge has its id, ends, length, delay in ms, and bandwidth in Mbit/s."""
    drawing = Drawing("BRITE")
    for section, number, line in _sections(text, r"(nodes|edges)\s*:.*", "#"):
        words = line.split()
        if section == "nodes":
            drawing.declare(words[0], dict(zip("xy", words[1:])), number)
        elif section == "edges":
            _require(words, 6, "ID FROM TO LENGTH DELAY BANDWIDTH", number)
            titles = "length", "delay (ms)", "capacity (Mbit)"
            values = {t: word for t, word in zip(titles, words[3:]) if not word.startswith("-")}
            drawing.connect(words[1], words[2], values, number)
    _check_counts(drawing, text, r"\s*:\s*\(\s*")
    return drawing


def repetita(text: str) -> Drawing:
    """Read REPETITA. Edges name nodes by their place in the list, and rates are in kbit/s."""
    drawing = Drawing("REPETITA", usual_delay_unit="us")
    for section, number, line in _sections(text, r"(nodes|edges|demands)\s+\d+", "#"):
        words = line.split()
        if line.lower().split()[:2] in (["label", "x"], ["label", "src"]):
            continue
        if section == "nodes":
            drawing.declare(len(drawing.nodes), dict(zip(("label", "x", "y"), words)), number)
        elif section == "edges":
            _require(words, 5, "LABEL SRC DEST WEIGHT BW", number)
            titles = "weight", "capacity (kbit)", "delay"
            drawing.connect(words[1], words[2], dict(zip(titles, words[3:])), number)
    _check_counts(drawing, text, r"\s+")
    return drawing


def steinlib(text: str) -> Drawing:
    """Read SteinLib, but not its terminals. Nodes count from 1, and each edge has a cost."""
    drawing = Drawing("SteinLib", arcs=bool(re.search(r"(?im)^[ \t]*arcs\b", text)))
    unread: dict[str, None] = {}
    for section, number, line in _sections(text, r"section\s+(\w+).*", "#"):
        key, *words = line.partition("#")[0].lower().split()
        if section == "graph" and key == "nodes" and "".join(words).isdecimal():
            for node in range(1, int(words[0][:12]) + 1):
                drawing.declare(node, {}, number)
        elif section == "graph" and key in ("e", "a"):
            _require([key, *words], 4, "E NODE NODE COST", number)
            drawing.connect(words[0], words[1], {"cost": words[2]}, number)
        elif section == "coordinates" and key == "dd" and words and words[0] in drawing.nodes:
            drawing.nodes[words[0]] = dict(zip("xy", words[1:]))
        elif section == "graph" and key not in ("edges", "arcs", "end", "eof"):
            raise BadGraph(f"{quoted(line)} is not Nodes, Edges, or E NODE NODE COST", number)
        elif section not in ("graph", "comment", "comments", "coordinates"):
            unread[section] = None
    drawing.warnings += [f"ignored its section {quoted(section)}" for section in unread]
    _check_counts(drawing, text, r"\s+")
    return drawing


def pajek(text: str) -> Drawing:
    """Read vertices, and edges or arcs as pairs, lists or a matrix.

    networkx's reader is not used: it merges vertices that share a label, and knows neither lists
    nor vertices that have no line.
    """
    drawing = Drawing("Pajek", arcs=bool(re.search(r"(?i)\*(arcs|matrix)", text)))
    count = re.search(r"(?i)\*vertices\s+(\d{1,12})", text)
    if not count:
        raise BadGraph("*Vertices needs the number of vertices after it")
    for vertex in range(1, int(count[1]) + 1):
        drawing.declare(vertex, {})
    matrix_rows = 0
    # In a project file, partitions and vectors follow, each under its own *Vertices.
    network = re.split(r"(?im)^[ \t]*\*(?:partition|vector|permutation|cluster)\b", text)[0]
    for section, number, line in _sections(network, r"\*(\w+).*", "%#"):
        words = [quoted_word or word for quoted_word, word in _WORD.findall(line)]
        if section == "vertices":
            if words[0] not in drawing.nodes:
                raise BadGraph(f"{quoted(words[0])} is not a vertex from 1 to {count[1]}", number)
            drawing.nodes[words[0]] = dict(zip(("label", "x", "y"), words[1:]))
        elif section in ("edges", "arcs"):
            _require(words, 2, "VERTEX VERTEX", number)
            pairs = ["weight"] * any(map(is_bare_number, words[2:3])) + words[2:]
            named = dict(zip(pairs[::2], pairs[1::2]))
            drawing.connect(words[0], words[1], {"label": named.get("l", "")} | named, number)
        elif section in ("edgeslist", "arcslist"):
            for head in words[1:]:
                drawing.connect(words[0], head, {}, number)
        elif section == "matrix":
            matrix_rows += 1
            for column, word in enumerate(words, 1):
                if word.strip("0.,"):
                    drawing.connect(matrix_rows, column, {"weight": word}, number)
        else:
            drawing.warnings.append(f"ignored line {number}, under {quoted(f'*{section}')}")
    return drawing


def _sections(text: str, title: str, comments: str) -> Iterator[tuple[str, int, str]]:
    """Each line below a title, with the title's first group and the line's number."""
    section, opens = "", re.compile(title, re.IGNORECASE)
    for number, line in numbered_lines(text):
        line = line.strip()
        if len(line) > 100_000:
            check_size(nodes=len(line))
        if match := opens.fullmatch(line):
            section = match[1].lower()
        elif section and line[0] not in comments:
            yield section, number, line


def _require(words: list[str], count: int, form: str, line: int) -> None:
    if len(words) < count:
        raise BadGraph(f"{quoted(' '.join(words))} is not {form}", line)


def _check_counts(drawing: Drawing, text: str, between: str) -> None:
    """Check the counts on lines such as "Nodes 5". `between` matches the space in it."""
    nodes, edges = (
        re.search(rf"(?im)^[ \t]*(?:{word}){between}(\d{{1,9}})", text)
        for word in ("nodes", "edges|arcs")
    )
    drawing.check_counts(nodes=nodes[1] if nodes else None, edges=edges[1] if edges else None)


def tgf(text: str) -> Drawing:
    """The Trivial Graph Format: numbered nodes, a line with only #, and then the edges."""
    drawing, in_edges = Drawing("TGF"), False
    for number, line in numbered_lines(text):
        words = line.split(None, 2 if in_edges else 1)
        if words == ["#"]:
            in_edges = True
        elif not in_edges:
            drawing.declare(words[0], dict(zip(["label"], words[1:])), number)
        elif len(words) < 2:
            raise BadGraph(f"{quoted(line)} lacks an end of the link", number)
        else:
            drawing.connect(words[0], words[1], dict(zip(["label"], words[2:])), number)
    return drawing


def rocketfuel(text: str) -> Drawing:
    """Rocketfuel's map of routers. Those of other networks have negative ids, and are left out."""
    drawing, foreign = Drawing("Rocketfuel router map"), 0
    for number, line in numbered_lines(text):
        id = line.split()[0]
        if id.isdecimal():
            router = drawing.mention(id)
            for neighbour in re.findall(r"<(\d+)>", line):
                drawing.connect(router, drawing.mention(neighbour), {})
        elif id[0] not in "-#":
            drawing.warnings.append(f"ignored line {number}, which does not begin with a router")
        foreign += id.startswith("-")
    if foreign:
        drawing.warnings.append(f"left out {foreign} routers of other networks")
    return drawing
