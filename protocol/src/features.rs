//! What a peer can do, so that nothing above the socket need know its version.

/// What both ends of a session can do. `planaria-wire` works it out from the protocol that they
/// have agreed on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Features {
    /// The node stores a put's fragment unlisted, until the controller marks it as listed. Without
    /// this, every fragment counts as listed.
    pub marks_listed: bool,
    /// The node keeps and reports damaged files, identifies headless ones, and says when its store
    /// is out of order. Without this, a file is sound or gone, and a node with a session is working.
    pub reports_damage: bool,
    /// The node says when a fragment has passed a check, and not only when one has failed.
    pub confirms_checks: bool,
    /// The node answers a ping.
    pub answers_pings: bool,
    /// The node keeps trying when its join is deferred.
    pub retries_joins: bool,
    /// The node serves portions of blocks and small writes, one after another on one stream.
    pub reuses_streams: bool,
    /// The node stores fragments of format 2, which S3 and encryption need.
    pub stores_format_2: bool,
}

impl Features {
    /// What can be counted on with any peer, and all that a peer of 0.1 can do.
    pub const NONE: Self = Self::each(false);
    /// What this version can do.
    pub const ALL: Self = Self::each(true);

    const fn each(has: bool) -> Self {
        Self {
            marks_listed: has,
            reports_damage: has,
            confirms_checks: has,
            answers_pings: has,
            retries_joins: has,
            reuses_streams: has,
            stores_format_2: has,
        }
    }
}
