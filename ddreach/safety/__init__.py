"""Obligations, certificates, counterexamples and the report."""

from .backward import SafeSet, safe_inputs, safe_starts
from .certificate import Certificate
from .check import check
from .counterexample import Counterexample
from .finding import Finding
from .report import Report
from .wording import described
