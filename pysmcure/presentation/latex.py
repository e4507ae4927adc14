"""Any text as LaTeX that compiles, with no package, under pdfLaTeX, XeLaTeX and LuaLaTeX."""

import unicodedata

from pysmcure.console import printable

_TEXT = {
    **{char: "\\" + char for char in "#$%&_{}"},
    # Braces keep these from joining a ligature, or the \\ that ends the row above.
    **{char: "{" + char + "}" for char in "[]*`'"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "–": r"\textendash{}", "—": r"\textemdash{}", "…": r"\dots{}", "‐": "-", "‑": "-",
    "‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}", "¡": "{!`}", "¿": "{?`}",
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}",
    "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "§": r"\S{}", "£": r"\pounds{}",
}  # fmt: skip
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi - pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
)
_MATH = {
    **{chr(ord("α") + k): "\\" + name for k, name in enumerate(_GREEK.split()) if name != "-"},
    "Γ": r"\Gamma", "Δ": r"\Delta", "Θ": r"\Theta", "Λ": r"\Lambda", "Ξ": r"\Xi", "Π": r"\Pi",
    "Σ": r"\Sigma", "Φ": r"\Phi", "Ψ": r"\Psi", "Ω": r"\Omega", "µ": r"\mu",
    "≥": r"\geq", "≤": r"\leq", "⩾": r"\geq", "⩽": r"\leq", "≧": r"\geq", "≦": r"\leq",
    "≠": r"\neq", "≈": r"\approx", "−": "-", "±": r"\pm", "×": r"\times", "÷": r"\div",
    "·": r"\cdot", "∞": r"\infty", "√": r"\surd", "→": r"\rightarrow", "←": r"\leftarrow",
    "↑": r"\uparrow", "↓": r"\downarrow", "°": r"{}^\circ", "⁺": "{}^+", "⁻": "{}^-",
    **{char: f"{{}}^{k}" for k, char in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{char: f"{{}}_{k}" for k, char in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}  # fmt: skip
# Combining marks, and the accents of the default font. It has no ogonek, so a cedilla stands in.
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d",
    "\u0326": "c", "\u0327": "c", "\u0328": "c",
}  # fmt: skip


def as_latex(text: str) -> str:
    composed = unicodedata.normalize("NFC", printable(text))
    return "".join(map(_character, composed)).replace("--", "{-}{-}")


def _character(char: str) -> str:
    if char.isascii() or char in _TEXT:
        return _TEXT.get(char, char)
    if char in _MATH:
        return rf"\ensuremath{{{_MATH[char]}}}"
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        spelt = rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    else:
        spelt = f"[U+{ord(char):04X}]"
    # Only the Unicode engines define \Umathchar, and they take the character itself.
    return rf"{{\ifdefined\Umathchar {char}\else {spelt}\fi}}"
