//! Finding the active controller, and being admitted by it.

use std::io;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::{BoxFuture, select_all};
use planaria_protocol::internal::{
    ATTACHMENT_VERSION, Admission, MAX_CALL_BYTES, Welcome, fingerprints,
};
use planaria_protocol::{Address, Opening};
use planaria_wire::{Connection, DialError, Endpoint, Stream};
use tracing::{debug, warn};

use super::Terms;

pub(super) const FIRST_BACKOFF: Duration = Duration::from_millis(50);
/// Clients wait meanwhile, so a standby that has taken over should be found soon.
const LONGEST_BACKOFF: Duration = Duration::from_secs(1);
/// A standby does not listen, so a failure is worth a warning only if it lasts this long.
const WARN_AFTER: Duration = Duration::from_millis(1500);

/// One place where a controller may be.
pub struct Target {
    /// What messages call it.
    pub name: String,
    /// Gives its addresses, for each attempt anew.
    pub find: Box<dyn Fn() -> BoxFuture<'static, io::Result<Vec<Address>>> + Send + Sync>,
}

/// Why a gateway or a direct client cannot work with a controller.
#[derive(Clone, Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum AttachError {
    #[error("the controller at {0} refused: {reason}", reason = .1.escape_debug())]
    Refused(String, String),
    #[error("the token is not for the controller at {0}: check that address, and --token-file")]
    WrongController(String),
    #[error("the cluster encrypts its objects: give its key with --encryption-key")]
    NeedsKey,
    #[error("the cluster encrypts with other keys: give the controller's own --encryption-key")]
    WrongKey,
    #[error("the controller has no encryption key: leave out --encryption-key, or give it one too")]
    NeedlessKey,
}

pub(super) struct Admitted {
    pub(super) connection: Connection,
    pub(super) stream: Stream,
    pub(super) welcome: Welcome,
}

/// Asks all controllers side by side until one admits the gateway. `note` hears of each failure.
pub(super) async fn seek(
    endpoint: &Endpoint,
    terms: &Terms,
    was_admitted: bool,
    note: &(impl Fn(String) + Sync),
) -> Result<Admitted, AttachError> {
    let targets = terms.targets.iter();
    let asking = targets.map(|it| keep_asking(endpoint, terms, it, was_admitted, note).boxed());
    let admitted = select_all(asking).await.0?;
    check_keys(
        &fingerprints(terms.keys.as_ref()),
        &admitted.welcome.fingerprints,
    )?;
    Ok(admitted)
}

/// What either end encrypts, the other must be able to read.
fn check_keys(own: &[[u8; 32]], controllers: &[[u8; 32]]) -> Result<(), AttachError> {
    let has_all = controllers.iter().all(|key| own.contains(key));
    match (own.first(), controllers.first()) {
        (None, Some(_)) => Err(AttachError::NeedsKey),
        (Some(_), None) => Err(AttachError::NeedlessKey),
        (own, other) if own == other && has_all => Ok(()),
        _ => Err(AttachError::WrongKey),
    }
}

async fn keep_asking(
    endpoint: &Endpoint,
    terms: &Terms,
    target: &Target,
    was_admitted: bool,
    note: &impl Fn(String),
) -> Result<Admitted, AttachError> {
    let (name, mut backoff, mut has_warned) = (&target.name, FIRST_BACKOFF, false);
    let began = Instant::now();
    loop {
        let cause = match ask(endpoint, terms, target).await {
            Ok(Ok(admitted)) => return Ok(admitted),
            Ok(Err(Admission::Refused(why))) => {
                return Err(AttachError::Refused(name.clone(), why));
            }
            Ok(Err(Admission::Deferred(why))) => why.escape_debug().to_string(),
            Ok(Err(_)) => "its answer makes no sense".into(),
            // Once the token has worked, a stranger at that address is more likely passing.
            Err(DialError::WrongPeer) if !was_admitted => {
                return Err(AttachError::WrongController(name.clone()));
            }
            Err(error) => error.to_string(),
        };
        let failure = format!("cannot attach to the controller at {name}: {cause}");
        match began.elapsed() >= WARN_AFTER && !std::mem::replace(&mut has_warned, true) {
            true => warn!(
                "{failure}. Unless it is a standby, start it, or check --controller and --transport"
            ),
            false => debug!("{failure}"),
        }
        note(failure);
        tokio::time::sleep(backoff.mul_f64(rand::random_range(0.5..1.0))).await;
        backoff = LONGEST_BACKOFF.min(backoff * 2);
    }
}

/// Asks for a session at whichever of the target's addresses answers first.
async fn ask(
    endpoint: &Endpoint,
    terms: &Terms,
    target: &Target,
) -> Result<Result<Admitted, Admission>, DialError> {
    let addresses = (target.find)().await;
    let addresses = addresses.map_err(|error| DialError::Unreachable(error.to_string()))?;
    let connection = endpoint.dial_any(terms.controller, &addresses).await?;
    let opening = Opening::Attach {
        version: ATTACHMENT_VERSION,
        secret: terms.secret.clone(),
        address: endpoint.contact().address,
    };
    let mut stream = connection.open_stream(&opening).await?;
    let admission = stream.receive(MAX_CALL_BYTES).await.map_err(|error| {
        let cause = format!("it gave no answer ({error}), as one of 0.2 or earlier would");
        DialError::Unreachable(cause)
    })?;
    Ok(match admission {
        Admission::Admitted(welcome) => Ok(Admitted {
            connection,
            stream,
            welcome,
        }),
        other => Err(other),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gateway_needs_the_newest_key_first_and_every_earlier_one() {
        let [new, old, older] = [[1; 32], [2; 32], [3; 32]];
        assert!(check_keys(&[], &[]).is_ok());
        assert!(check_keys(&[new, old, older], &[new, old]).is_ok());
        for own in [&[new][..], &[old], &[old, new], &[older, new, old]] {
            let checked = check_keys(own, &[new, old]);
            assert!(matches!(checked, Err(AttachError::WrongKey)));
        }
    }
}
