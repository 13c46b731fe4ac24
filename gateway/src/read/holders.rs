//! The nodes that a read may ask for excerpts of their fragment files.

use std::collections::BTreeMap;
use std::io;

use bytes::Bytes;
use futures::future::try_join_all;
use planaria_coding::internal::{Excerpt, Located};
use planaria_coding::{Held, Manifest};
use planaria_protocol::{Opening, Source};
use tracing::debug;

use super::few::joined;
use crate::controller::Sources;
use crate::{Gateway, NodeSession};

/// So many fit in an opening beside a grant.
const MAX_EXCERPTS: usize = 36;

pub(super) struct Holders<'a> {
    gateway: &'a Gateway,
    sources: Vec<&'a (Source, NodeSession)>,
    /// What each of those has.
    held: Vec<&'a Held>,
    have_spares: bool,
}

impl<'a> Holders<'a> {
    /// Leaves out old nodes and damaged files, and slow nodes where a stripe can do without them.
    pub(super) fn new(gateway: &'a Gateway, manifest: &Manifest, listed: &'a Sources) -> Self {
        let have_spares = listed.all.len() > manifest.code().design().params().k();
        let can_serve = |(source, session): &&(Source, NodeSession)| {
            session.serves_excerpts()
                && !source.last_resort
                && !(have_spares && gateway.speeds.is_slow(source.contact.id))
        };
        let sources: Vec<_> = listed.all.iter().filter(can_serve).collect();
        Self {
            gateway,
            held: sources.iter().map(|(source, _)| &source.held).collect(),
            sources,
            have_spares,
        }
    }

    pub(super) fn held(&self) -> &[&'a Held] {
        &self.held
    }

    /// Whether a stripe might be read without one of the nodes.
    pub(super) fn have_spares(&self) -> bool {
        self.have_spares
    }

    /// The answers to these excerpts, joined in their order. Each node is asked once, and all at once.
    pub(super) async fn fetch(&self, located: &[Located]) -> Option<Bytes> {
        let mut asked = BTreeMap::<usize, Vec<Excerpt>>::new();
        for &(holder, excerpt) in located {
            asked.entry(holder).or_default().push(excerpt);
        }
        if asked.values().any(|excerpts| excerpts.len() > MAX_EXCERPTS) {
            return None;
        }
        let ask = |(holder, excerpts): (usize, Vec<Excerpt>)| async move {
            let (source, session) = self.sources[holder];
            let answers = session.while_present(self.ask(source, session, excerpts));
            let log = |error: &io::Error| debug!(node = %source.contact.id, "no excerpts: {error}");
            io::Result::Ok((holder, answers.await.inspect_err(log)?))
        };
        let answers = try_join_all(asked.into_iter().map(ask)).await.ok()?;
        let mut answers = BTreeMap::from_iter(answers);
        let answer = |(holder, excerpt): &Located| {
            Some(answers.get_mut(holder)?.split_to(excerpt.answer_bytes()))
        };
        Some(joined(located.iter().map(answer).collect::<Option<_>>()?))
    }

    async fn ask(
        &self,
        source: &Source,
        session: &NodeSession,
        excerpts: Vec<Excerpt>,
    ) -> io::Result<Bytes> {
        let length = excerpts.iter().map(|it| it.answer_bytes()).sum();
        let opening = Opening::ReadExcerpts(source.holding, excerpts);
        let open = session.open(&self.gateway.endpoint, source.contact, &opening);
        let mut stream = open.await?;
        let answers = stream.receive_block(length).await?;
        if answers.len() != length {
            return Err(io::Error::other("it cannot read them"));
        }
        session.keep(stream, length as u64);
        Ok(answers)
    }
}
