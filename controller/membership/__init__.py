"""Who wants which group: an IGMP querier and router (RFC 3376) that does no I/O."""
