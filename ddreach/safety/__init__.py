"""Obligations, certificates, counterexamples and the report."""

from .certificate import Certificate
from .check import check
from .counterexample import Counterexample
from .report import Report

__all__ = ["Certificate", "Counterexample", "Report", "check"]
