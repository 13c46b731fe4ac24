use planaria_coding::ObjectId;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::LabelError;
use crate::label::{Algorithm, Checksum};

const PACK: ObjectId = ObjectId::from_bytes([9; 16]);

/// An object as S3 stores it, with a type that all share and metadata of its own if `number` is odd.
fn member(number: u8, is_encrypted: bool) -> Member {
    let mut label = Label::new(format!("bucket/secret-{number:03}").into());
    label.key = is_encrypted.then(ContentKey::generate);
    label.details.etag = Some(hex::encode([number; 16]));
    label.details.headers = vec![("content-type".into(), b"application/json".into())];
    if number % 2 == 1 {
        (label.details.headers).push(("x-amz-meta-n".into(), vec![number]));
    }
    label.details.checksum = Some(Checksum {
        algorithm: Algorithm::Crc32,
        composite: false,
        digest: vec![number; 4],
    });
    let content = vec![number; number.into()];
    let stored = (label.key.as_ref()).map_or(content.clone(), |key| key.encrypt_all(&content));
    let id = ObjectId::from_bytes([number; 16]);
    Member::new(id, (1 << 51) + u64::from(number), label, &stored)
}

fn build(members: &[Member]) -> (PackIndex, Pack, Vec<u8>) {
    let mut builder = PackBuilder::default();
    assert!(members.iter().all(|member| builder.push(member)));
    builder.finish()
}

#[test]
fn an_index_gives_back_each_member_as_it_was_and_hides_the_names_of_encrypted_ones() {
    for is_encrypted in [false, true] {
        let mut members = Vec::from_iter((0..200).map(|number| member(number, is_encrypted)));
        members[1].details.etag = Some("AB".repeat(16));
        members[2].details = Details::default();
        let (_, pack, stored) = build(&members);
        assert!(pack.index_offset + stored.len() as u64 <= PackBuilder::size_bound(&members));
        assert_eq!(stored.windows(6).any(|it| it == b"secret"), !is_encrypted);
        let index = PackIndex::open(stored.clone(), &pack).unwrap();
        assert_eq!(index.to_stored(&pack), stored);
        let mut offset = 0;
        for (position, mut member) in (0..).zip(members) {
            (member.offset, offset) = (offset, offset + member.stored_bytes);
            let bytes = |member: &Member| postcard::to_stdvec(member).unwrap();
            assert_eq!(bytes(&index.member(position)), bytes(&member));
            let summary = index.summary(position);
            assert_eq!(
                (summary.size, member.size()),
                (position.into(), summary.size)
            );
            assert_eq!((summary.id, summary.name), (member.id, &*member.name));
            assert_eq!(index.id(position), member.id);
            assert_eq!(index.name(position), member.name);
        }
        // Beside its name of 17 bytes, a member takes under 80 bytes, and 32 more for a key.
        let each = stored.len() / 200 - 17;
        assert!(each < if is_encrypted { 112 } else { 80 }, "{each}");
    }
}

#[test]
fn a_builder_refuses_what_no_index_may_have() {
    let mut builder = PackBuilder::default();
    let changes: [fn(&mut Member); 4] = [
        |it| it.name = "n".repeat(2049),
        |it| it.stored_bytes = MAX_MEMBER_BYTES + 1,
        |it| it.details.headers = vec![Default::default(); 5000],
        |it| it.key = Some(ContentKey::generate()),
    ];
    assert!(builder.push(&member(0, false)));
    for change in changes {
        let mut member = member(20, false);
        change(&mut member);
        assert!(!builder.push(&member));
    }
    let small = member(1, false);
    let taken = (0..MAX_MEMBERS).filter(|_| builder.push(&small)).count();
    assert_eq!(taken, MAX_MEMBERS - 1);
    assert_eq!(builder.finish().0.len() as usize, MAX_MEMBERS);
}

#[test]
fn a_changed_index_is_refused_and_one_that_was_made_up_causes_no_panic() {
    let (_, pack, stored) = build(&[0, 1, 2, 3].map(|number| member(number, false)));
    let open = |bytes: Vec<u8>| {
        assert!(bytes == stored || PackIndex::open(bytes.clone(), &pack).is_err());
        let mut vouching = pack.clone();
        vouching.index_hash = hash(&bytes);
        PackIndex::open(bytes, &vouching)
    };
    assert!((0..stored.len() - 1).all(|length| open(stored[..length].into()).is_err()));
    let newer = open([&[2], &stored[1..]].concat());
    assert!(matches!(newer, Err(LabelError::Newer(_))));
    let (mut random, mut opened) = (StdRng::seed_from_u64(1), 0);
    for _ in 0..5000 {
        let (mut bytes, at) = (stored.clone(), random.random_range(0..stored.len()));
        bytes.splice(at..=at, vec![random.random(); random.random_range(1..3)]);
        if let Ok(index) = open(bytes) {
            opened += 1;
            for position in 0..index.len() {
                let member = index.member(position);
                assert!(member.range().end <= pack.index_offset);
                assert_eq!(member.label().size, index.summary(position).size);
            }
        }
    }
    assert!(opened > 0);
}

#[test]
fn sets_unite_and_keep_one_stored_form() {
    let (mut set, other) = (MemberSet::from_iter([3, 9]), MemberSet::from_iter([9, 70]));
    assert!(!other.is_subset(&set) && !set.is_subset(&other));
    assert!(set.union_with(&other) && !set.union_with(&other));
    assert!(!set.insert(3) && !set.insert(MAX_MEMBERS as u32));
    assert_eq!((Vec::from_iter(set.iter()), set.len()), (vec![3, 9, 70], 3));
    let stored = postcard::to_stdvec(&set).unwrap();
    assert_eq!(postcard::from_bytes(&stored), Ok(set));
    assert!(postcard::from_bytes::<MemberSet>(&[2, 1, 0]).is_err());
}

#[test]
fn a_note_passes_only_for_its_pack_under_its_key_and_unchanged() {
    let deleted = MemberSet::from_iter([0, MAX_MEMBERS as u32 - 1]);
    let aside = MemberSet::from_iter([MAX_MEMBERS as u32 - 2]);
    let note = DeletionNote::sign(PACK, &deleted, &aside, &[1; 32]);
    assert_eq!(note.as_bytes().len(), DeletionNote::MAX_BYTES);
    assert_eq!(note.verify(PACK, &[1; 32]), Some((deleted, aside)));
    assert_eq!(note.verify(PACK, &[2; 32]), None);
    assert_eq!(note.verify(ObjectId::from_bytes([8; 16]), &[1; 32]), None);
    let mut bytes = note.as_bytes().to_vec();
    bytes[30] = 1;
    let forged = DeletionNote::try_from(bytes).unwrap();
    assert_eq!(forged.unverified().unwrap().0.len(), 3);
    assert_eq!(forged.verify(PACK, &[1; 32]), None);
}
