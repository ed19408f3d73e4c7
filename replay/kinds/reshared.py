"""A community's readings, shared again under other terms, are audited, billed and shown as a community's."""

from .community import CommunityView

VIEW = CommunityView()
