//! Verifying the checksums that a client sends with a put, in its headers or its trailers.

use std::collections::HashMap;
use std::io;

use axum::body::Body;
use axum::http::{HeaderMap, header};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use bytes::Bytes;
use futures::{Stream, stream};
use http_body_util::BodyExt;
use sha2::digest::DynDigest;

use super::request::list;

/// A put has no content coding and no range, so its content and its representation are the same.
const FIELDS: [&str; 4] = ["content-md5", "content-digest", "repr-digest", "digest"];
const ALGORITHMS: [&str; 3] = ["sha-256", "sha-512", "md5"];

type Hasher = Box<dyn DynDigest + Send>;

/// One checksum that the client gave.
struct Claim {
    field: String,
    algorithm: String,
    digest: Vec<u8>,
}

struct Verifier {
    claims: Vec<Claim>,
    hashers: HashMap<String, Hasher>,
    /// The checksum fields that the `Trailer` header announced, and that have not come yet.
    awaited: Vec<&'static str>,
}

/// The body's bytes, which end in an error of the kind `InvalidData` unless every checksum holds.
/// A checksum in the headers that cannot be verified is refused at once.
pub(super) fn verified(
    headers: &HeaderMap,
    body: Body,
) -> Result<impl Stream<Item = io::Result<Bytes>> + use<>, String> {
    let state = (body, Verifier::new(headers)?);
    let next = |(mut body, mut verifier): (Body, Verifier)| async move {
        let invalid = |message| io::Error::new(io::ErrorKind::InvalidData, message);
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(io::Error::other)?;
            if let Some(trailers) = frame.trailers_ref() {
                verifier.claims.extend(claims(trailers).map_err(invalid)?);
                verifier.awaited.retain(|&it| !trailers.contains_key(it));
            } else if let Ok(data) = frame.into_data() {
                for hasher in verifier.hashers.values_mut() {
                    hasher.update(&data);
                }
                return Ok(Some((data, (body, verifier))));
            }
        }
        verifier.finish().map(|()| None).map_err(invalid)
    };
    Ok(stream::try_unfold(state, next))
}

impl Verifier {
    fn new(headers: &HeaderMap) -> Result<Self, String> {
        let claims = claims(headers)?;
        let announced = list(headers, header::TRAILER);
        let is_announced = |field: &&str| announced.iter().any(|name| name == field);
        let awaited: Vec<_> = FIELDS.into_iter().filter(is_announced).collect();
        // A trailer names its algorithm only after the body has passed.
        let is_needed = |algorithm: &&str| {
            !awaited.is_empty() || claims.iter().any(|claim| claim.algorithm == *algorithm)
        };
        let needed = ALGORITHMS.into_iter().filter(is_needed);
        let hashers = needed
            .filter_map(|name| Some((name.into(), hasher(name)?)))
            .collect();
        Ok(Self {
            claims,
            hashers,
            awaited,
        })
    }

    fn finish(self) -> Result<(), String> {
        if let Some(field) = self.awaited.first() {
            return Err(format!(
                "the trailer {field} was announced and did not come, so nothing was stored: send \
                 it, or leave it out of the Trailer header"
            ));
        }
        let finalize = |(algorithm, hasher): (String, Hasher)| (algorithm, hasher.finalize());
        let digests: HashMap<_, _> = self.hashers.into_iter().map(finalize).collect();
        for claim in &self.claims {
            let (field, algorithm) = (&claim.field, &claim.algorithm);
            let Some(computed) = digests.get(algorithm) else {
                return Err(format!(
                    "the trailer {field} came unannounced, so nothing was stored: send the header \
                     \"Trailer: {field}\" too"
                ));
            };
            if **computed != *claim.digest {
                return Err(format!(
                    "the body does not have the {algorithm} checksum that {field} gives, so \
                     nothing was stored: send it again"
                ));
            }
        }
        Ok(())
    }
}

fn hasher(algorithm: &str) -> Option<Hasher> {
    Some(match algorithm {
        "sha-256" => Box::new(sha2::Sha256::default()),
        "sha-512" => Box::new(sha2::Sha512::default()),
        "md5" => Box::new(md5::Md5::default()),
        _ => return None,
    })
}

fn claims(fields: &HeaderMap) -> Result<Vec<Claim>, String> {
    let mut claims = Vec::new();
    for (name, value) in fields {
        let (field, value) = (name.as_str(), String::from_utf8_lossy(value.as_bytes()));
        if field == "content-md5" {
            claims.push(Claim::parse(field, "md5", &value)?);
        } else if FIELDS.contains(&field) {
            for member in value.split(',') {
                let (algorithm, digest) = member.split_once('=').unwrap_or((member, ""));
                claims.push(Claim::parse(field, algorithm, digest)?);
            }
        } else if field.starts_with("x-amz-checksum-") {
            return Err(format!(
                "{field} is not verified on this route: send Content-Digest"
            ));
        }
    }
    Ok(claims)
}

impl Claim {
    /// RFC 9530 puts colons around a digest and may put parameters after it. Older fields do not.
    fn parse(field: &str, algorithm: &str, digest: &str) -> Result<Self, String> {
        let algorithm = algorithm.trim().to_ascii_lowercase();
        let Some(length) = hasher(&algorithm).map(|hasher| hasher.output_size()) else {
            let known = ALGORITHMS.join(", ");
            return Err(format!(
                "{field} has the unsupported algorithm {algorithm:?}: choose from {known}"
            ));
        };
        let digest = digest.split(';').next().unwrap_or_default();
        let base64 = digest.trim().trim_matches(':');
        match STANDARD_NO_PAD.decode(base64.trim_end_matches('=')) {
            Ok(digest) if digest.len() == length => Ok(Self {
                field: field.into(),
                algorithm,
                digest,
            }),
            _ => Err(format!(
                "{field} must give its {algorithm} checksum as {length} bytes in base64, not in hex"
            )),
        }
    }
}
