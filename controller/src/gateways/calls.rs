//! Answering one request that has come over a socket.

use std::collections::BTreeSet;
use std::sync::Arc;

use planaria_coding::{FragmentIndex, Manifest, ObjectId};
use planaria_gateway::internal::RequestSender;
use planaria_protocol::internal::{MAX_BATCH, MAX_PACK_BYTES, Operation, Pass, Request, Response};
use planaria_protocol::{Holding, Keyring, Label, Listing, Name, NodeId, Space};

use super::Shared;
use super::issuer::{KeyedNode, Wanted};
use crate::shell::When;
use crate::{GatewayError, Handle};

/// The most names in a page, which is as many as any client is given.
const MAX_PAGE: usize = 1000;
/// A page is cut short at this size, since the manifest of a large object is large.
const MAX_PAGE_BYTES: usize = 8 << 20;
/// No code has more fragments.
const MAX_NODES: usize = 256;

/// A response, with a pass and a session for each node that it names.
pub(super) type Answered = (Response, Vec<Option<(Pass, Arc<KeyedNode>)>>);

pub(super) async fn answer(
    shared: &Shared,
    handle: &Handle,
    bearer: NodeId,
    request: Request,
) -> Result<Answered, GatewayError> {
    check(&request, shared.keys.as_ref()).map_err(GatewayError::Invalid)?;
    // The object, and the bytes of one fragment.
    let extent = |it: &Manifest| (it.id(), it.code().fragment_bytes(it.size()));
    let (mut response, extent) = match request {
        Request::List(listing) => (list(handle, listing).await?, None),
        Request::Sources(id) => {
            let manifest = manifest_for_sources(handle, id).await?;
            (ask(handle, request).await?, manifest.map(|it| extent(&it)))
        }
        request => {
            let size = match request {
                Request::Begin(_, _, size, _) => size,
                Request::BeginPack(_, _, size, _) => Some(size),
                _ => None,
            };
            let response = ask(handle, request).await?;
            let extent = match &response {
                Response::Begun(upload) | Response::PackBegun(upload, ..) => {
                    let size = size.unwrap_or(upload.code.max_object_bytes());
                    Some((upload.id, upload.code.fragment_bytes(size)))
                }
                Response::Opened(manifest, _) | Response::OpenedMember(_, manifest, _) => {
                    Some(extent(manifest))
                }
                _ => None,
            };
            (response, extent)
        }
    };
    let is_write = matches!(response, Response::Begun(_) | Response::PackBegun(..));
    let nodes = response.nodes().into_iter().enumerate();
    let passes = nodes.map(|(place, node)| {
        let (object, bytes) = extent?;
        let operation = match is_write {
            true => Operation::Write(FragmentIndex::new(place.try_into().ok()?)),
            false => Operation::Read,
        };
        let wanted = Wanted {
            bearer,
            object,
            operation,
            bytes,
        };
        shared.issuer.pass(node.id, wanted)
    });
    let passes = passes.collect();
    Ok((response, passes))
}

/// Refuses what the machine takes on trust from the controller's own gateway.
pub(super) fn check(request: &Request, keys: Option<&Keyring>) -> Result<(), String> {
    let fault = match request {
        Request::Begin(_, _, size, _) if *size > Some(Manifest::MAX_OBJECT_BYTES) => "too large",
        Request::BeginPack(_, _, size, _) if *size > MAX_PACK_BYTES => "too large",
        Request::BeginPack(.., names) if !can_share_a_pack(names) => "no pack has such names",
        Request::Finish(manifest, written) => return check_put(manifest, written, false, keys),
        Request::FinishPack(manifest, written, _) => {
            return check_put(manifest, written, true, keys);
        }
        Request::Verify(_, nodes) if nodes.len() > MAX_NODES => "too many nodes",
        Request::Measured(_, speed) if !(speed.is_finite() && *speed > 0.0) => "no speed",
        _ => return Ok(()),
    };
    Err(fault.into())
}

fn check_put(
    manifest: &Manifest,
    written: &[(NodeId, Option<Holding>)],
    is_pack: bool,
    keys: Option<&Keyring>,
) -> Result<(), String> {
    // One label that cannot be read would keep the whole cluster from taking puts.
    let label = Label::read(manifest, keys).map_err(|error| error.to_string())?;
    let is_encrypted = label.key.is_some() || label.pack.as_ref().is_some_and(|it| it.is_sealed());
    let n = manifest.code().design().params().n();
    let mut holdings = written.iter().filter_map(|(_, holding)| *holding);
    let fault = if label.pack.is_some() != is_pack {
        "only a pack is finished as one"
    } else if keys.is_some() && !is_encrypted {
        "the object is not encrypted"
    } else if written.len() > n || holdings.any(|it| it.index.get() >= n) {
        "the code has no such fragment"
    } else {
        return Ok(());
    };
    Err(fault.into())
}

fn can_share_a_pack(names: &[Name]) -> bool {
    (1..=MAX_BATCH).contains(&names.len())
        && names.iter().all(|name| name.space == Space::Objects)
        && BTreeSet::from_iter(names).len() == names.len()
}

/// A get that was under way goes on under the next controller, which must first hear from its nodes.
async fn manifest_for_sources(
    handle: &Handle,
    id: ObjectId,
) -> Result<Option<Arc<Manifest>>, GatewayError> {
    let _ = handle.mailbox.with_names(When::AtOnce, |_| ()).await;
    Ok(handle
        .mailbox
        .read(move |it| it.machine.manifest(id))
        .await?)
}

async fn list(handle: &Handle, mut listing: Listing) -> Result<Response, GatewayError> {
    listing.limit = listing.limit.min(MAX_PAGE);
    loop {
        let response = ask(handle, Request::List(listing.clone())).await?;
        match &response {
            Response::Page(page) => match fitting(&page.entries, MAX_PAGE_BYTES) {
                fit if fit < page.entries.len() => listing.limit = fit,
                _ => return Ok(response),
            },
            _ => return Ok(response),
        }
    }
}

/// How many of the first entries fit in so many bytes. One always does.
fn fitting(entries: &[impl serde::Serialize], bytes: usize) -> usize {
    let mut total = 0;
    let fits = |entry: &_| {
        total += postcard::experimental::serialized_size(entry).unwrap_or(bytes);
        total <= bytes
    };
    entries.iter().take_while(fits).count().max(1)
}

async fn ask(handle: &Handle, request: Request) -> Result<Response, GatewayError> {
    Ok(RequestSender::ask(&handle.mailbox, request).await?.0)
}

#[cfg(test)]
mod tests {
    use planaria_coding::{Code, ManifestBuilder};
    use planaria_protocol::internal::ContentKey;
    use planaria_protocol::{Holding, Options, Tag};

    use super::*;

    #[test]
    fn a_page_is_cut_to_what_fits_and_never_to_nothing() {
        let entries = ["four", "four", "four"];
        assert_eq!([3, 9, 10, 99].map(|it| fitting(&entries, it)), [1, 1, 2, 3]);
    }

    #[test]
    fn a_put_is_finished_only_with_a_label_under_the_clusters_key_and_fragments_of_its_code() {
        let (design, _) = Options::default().resolve(&Options::default()).unwrap();
        let (code, id) = (
            Code::new(design, None).unwrap(),
            ObjectId::from_bytes([1; 16]),
        );
        let finish = |keys: Option<&Keyring>, index| {
            let mut label = Label::new("name".into());
            label.key = keys.map(|_| ContentKey::generate());
            let (name, attributes) = label.write((id, 1, 0), keys);
            let manifest = ManifestBuilder::new(&code, id).finish_with(name, 1, vec![], attributes);
            let holding = Holding {
                object: id,
                index: FragmentIndex::new(index),
                tag: Tag::UNKNOWN,
                copy: 0,
            };
            let written = vec![(NodeId::from_bytes([2; 32]), Some(holding))];
            Request::Finish(manifest.unwrap().into(), written)
        };
        let (own, other) = (Keyring::generate(), Keyring::generate());
        let (own, other) = (Some(&own), Some(&other));
        for (used, clusters, index, fault) in [
            (None, None, 11, ""),
            (own, own, 11, ""),
            (None, None, 12, "no such fragment"),
            (None, own, 0, "not encrypted"),
            (other, own, 0, "another key"),
            (own, None, 0, "no key"),
        ] {
            let refusal = check(&finish(used, index), clusters).err();
            assert_eq!(refusal.is_none(), fault.is_empty(), "{refusal:?}");
            assert!(refusal.unwrap_or_default().contains(fault));
        }
    }
}
