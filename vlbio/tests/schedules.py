"""VEX and station files, written from the descriptions of their formats."""

CHANNELS = [(8392 + 16 * (i // 2), "U", "RL"[i % 2]) for i in range(8)]
"""The edge in MHz, the sideband and the polarization of CH01 and on."""


def datastreams(places, stream="DS1", label="", kind="real", rate=32, bits=2):
    """A stream, given the thread ID and the index there of some channels by their numbers."""
    lines = [f"datastream = &{stream} : VDIF : {label}"]
    for thread in sorted({thread for thread, _ in places.values()}):
        count = sum(one == thread for one, _ in places.values())
        fields = f"{thread} : {count} : {rate} Ms/sec : {bits} : {kind} : 5000"
        lines.append(f"thread = &{stream} : &t{thread} : {fields}")
    return lines + [
        f"channel = &{stream} : &t{thread} : &CH{number:02} : {index}"
        for number, (thread, index) in places.items()
    ]


def tracks(format, signs, bits=2, headstack=lambda number: 1):
    """Tracks, given the sign track of some channels by their numbers."""
    lines = [format if "=" in format else f"track_frame_format = {format}"]
    for number, track in signs.items():
        for bit, role in enumerate(["sign", "mag"][:bits]):
            lines.append(
                f"fanout_def = : &CH{number:02} : {role} : {headstack(number)} : {track + bit}"
            )
    return lines


def vex(block, lines, channels=CHANNELS, rate=32, width=16, start="2020y001d00h00m00s"):
    """A schedule for the stations Aa and Bb, with a mode "first" and, 1000 MHz up, "second"."""

    def definition(name, statements, word="def"):
        return [f"{word} {name};", *(f"    {one};" for one in statements), f"end{word};"]

    def frequencies(shift):
        return [f"sample_rate = {rate} Ms/sec"] + [
            f"chan_def = : {edge + shift:.2f} MHz : {band} : {width} MHz : "
            f"&CH{i:02} : &BBC{i:02} : &U"
            for i, (edge, band, _) in enumerate(channels, 1)
        ]

    def scan(name, mode, start, source):
        stations = [f"station = {one} : 0 sec : 60 sec : 0 GB : : : 1" for one in ("Aa", "Bb")]
        return definition(
            name, [f"start = {start}", f"mode = {mode}", f"source = {source}", *stations], "scan"
        )

    shared = ["ref $BBC = all", "ref $IF = both", f"ref ${block} = recorded : Aa : Bb"]
    converters = [f"BBC_assign = &BBC{i:02} : {i} : &IF_{c[2]}" for i, c in enumerate(channels, 1)]
    text = [
        "VEX_rev = 2.0;",
        "* Made up for vlbio's tests and examples.",
        *["$STATION;", *definition("Aa", []), *definition("Bb", [])],
        "$MODE;",
        *definition("first", ["ref $FREQ = low", *shared]),
        *definition("second", ["ref $FREQ = high", *shared]),
        *["$FREQ;", *definition("low", frequencies(0)), *definition("high", frequencies(1000))],
        *["$BBC;", *definition("all", converters)],
        *["$IF;", *definition("both", [f"if_def = &IF_{p} : : {p} : 7600 MHz : U" for p in "RL"])],
        *[f"${block};", *definition("recorded", lines)],
        "$SCHED;",
        *scan("No0001", "first", start, "3C273"),
        *scan("No0002", "second", start.replace("00m00s", "02m00s"), "3C279"),
    ]
    return "\n".join([*text, ""])


def ssmif(antennas, *more, nstand=None):
    """A station with one board, given the antenna on each input."""
    nstand = nstand or (max(antennas) + 1) // 2
    lines = [
        "# Made up for vlbio's tests and examples.",
        *("FORMAT_VERSION 10", f"N_STD {nstand}", "N_SNAP 1", f"N_SNAPCH {len(antennas)}"),
        *(f"SNAP_ANT[1][{at}] {antenna}" for at, antenna in enumerate(antennas, 1)),
    ]
    return "\n".join([*lines, *more, ""])
