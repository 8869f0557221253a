"""The name under which the gradient imports the smooth proposal."""

from mcbe._integral.proposals.smooth import SmoothProposal as SmoothProposal
