//! Sealing an object's name and attributes under the newest key of a keyring.

use planaria_coding::{Attributes, ObjectId};
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

use crate::{Keyring, LabelError};

const KEY_ID_PURPOSE: &str = "planaria 2 key id";
const LABEL_KEY_PURPOSE: &str = "planaria 2 label key";
const KEY_ID_BYTES: usize = 8;
const SALT_BYTES: usize = 24;
/// A label is padded to a multiple of this, so that its length says little about the name.
pub(crate) const PADDING_BYTES: usize = 256;

/// The id, the number and the stored size of a version. A sealed label opens with no others.
pub(crate) type Version = (ObjectId, u64, u64);

pub(super) fn cipher(key: &[u8; 32]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("the key has 256 bits"))
}

pub(super) fn close(name: &str, list: &Attributes, version: Version, keys: &Keyring) -> Vec<u8> {
    let salt: [u8; SALT_BYTES] = rand::random();
    let (id, key) = label_keys(keys, &salt).next().expect("a keyring has a key");
    let mut text = postcard::to_stdvec(&(name, list)).expect("every field has a known length");
    text.resize(text.len().next_multiple_of(PADDING_BYTES), 0);
    let sealed = cipher(&key).seal_in_place_append_tag(only_nonce(), bound_to(version), &mut text);
    sealed.expect("a label is far shorter than the cipher's limit");
    [&id[..KEY_ID_BYTES], &salt, &text].concat()
}

pub(super) fn open(
    sealed: &[u8],
    version: Version,
    keys: Option<&Keyring>,
) -> Result<(String, Attributes), LabelError> {
    let split = || {
        let (id, rest) = sealed.split_first_chunk::<KEY_ID_BYTES>()?;
        Some((id, rest.split_first_chunk::<SALT_BYTES>()?))
    };
    let (wanted, (salt, text)) = split().ok_or(LabelError::Malformed)?;
    let mut keys = label_keys(keys.ok_or(LabelError::NoKey)?, salt);
    let (_, key) = (keys.find(|(id, _)| id.starts_with(wanted))).ok_or(LabelError::WrongKey)?;
    let mut text = text.to_vec();
    let opened = cipher(&key).open_in_place(only_nonce(), bound_to(version), &mut text);
    postcard::from_bytes(opened.or(Err(LabelError::Malformed))?).or(Err(LabelError::Malformed))
}

/// For each key of the keyring, its id and the key that it gives with this salt.
fn label_keys(keys: &Keyring, salt: &[u8]) -> impl Iterator<Item = ([u8; 32], [u8; 32])> {
    let ids = keys.derive(KEY_ID_PURPOSE, &[]);
    ids.zip(keys.derive(LABEL_KEY_PURPOSE, salt))
}

/// Each salt gives a key of its own, which seals one label.
fn only_nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; 12])
}

fn bound_to((id, number, size): Version) -> Aad<Vec<u8>> {
    Aad::from(
        [
            &id.as_bytes()[..],
            &number.to_le_bytes(),
            &size.to_le_bytes(),
        ]
        .concat(),
    )
}
