//! Decoding from no more symbols than a stripe has.

use bytes::Bytes;
use planaria_coding::{Code, Decoder, Error, FragmentIndex, Portion};
use planaria_scheme::Scheme;

use crate::support::{Object, design, sample_codes, shuffled, small_code, subsets};

/// The object, and how many bytes were read for it.
fn read(
    object: &Object,
    from: &[FragmentIndex],
    portions: &[Portion],
) -> Result<(Vec<u8>, u64), Error> {
    let sources: Vec<_> = object
        .held(from)
        .into_iter()
        .zip(portions.to_vec())
        .collect();
    let decoder = Decoder::of_portions(object.manifest.clone(), &sources)?;
    let (mut data, mut moved) = (Vec::new(), 0);
    for stripe in 0..object.manifest.stripes() {
        let portion = |(index, portion): (_, &Portion)| {
            portion.of(&object.fragments[index].blocks[stripe as usize])
        };
        let blocks: Vec<_> = from.iter().zip(portions).map(portion).collect();
        moved += blocks.iter().map(|block| block.len() as u64).sum::<u64>();
        data.extend(decoder.decode(stripe, &blocks)?);
    }
    Ok((data, moved))
}

fn assert_reads_the_least(object: &Object, from: &[FragmentIndex]) {
    let (code, size) = (object.code(), object.data.len() as u64);
    let (data, moved) = read(object, from, &code.portions(from)).unwrap();
    assert!(data == object.data, "{code:?} from {from:?}");
    assert_eq!(moved, code.coded_bytes(size), "{code:?} from {from:?}");
}

fn minimum_bandwidth(params: (usize, usize, usize)) -> [Code; 2] {
    [Scheme::DMbr, Scheme::DMbcr].map(|scheme| small_code(design(scheme, params, params.2)))
}

#[test]
fn any_k_fragments_of_a_minimum_bandwidth_code_give_it_from_its_own_size() {
    for params in [(3, 1, 2), (4, 2, 2), (4, 2, 3), (8, 4, 6), (9, 5, 5)] {
        for object in minimum_bandwidth(params).iter().map(Object::small_of) {
            for mut from in subsets(&object.indices(), params.1) {
                assert_reads_the_least(&object, &from);
                from.reverse();
                assert_reads_the_least(&object, &from);
            }
        }
    }
    for object in minimum_bandwidth((30, 20, 25)).iter().map(Object::small_of) {
        (0..5).for_each(|seed| assert_reads_the_least(&object, &shuffled(30, seed)[..20]));
    }
}

#[test]
fn every_code_is_read_from_its_portions() {
    for object in sample_codes().iter().map(Object::small_of) {
        let from = &object.indices()[..object.code().design().params().k()];
        let (data, _) = read(&object, from, &object.code().portions(from)).unwrap();
        assert!(data == object.data);
    }
}

#[test]
fn a_whole_fragment_in_the_place_of_another_gives_the_object_or_says_that_it_cannot() {
    for object in minimum_bandwidth((7, 4, 5)).iter().map(Object::small_of) {
        for from in subsets(&object.indices(), 4) {
            let others = object.indices().into_iter();
            for (other, place) in others.flat_map(|other| (0..4).map(move |at| (other, at))) {
                let (mut mixed, mut portions) = (from.clone(), object.code().portions(&from));
                if from.contains(&other) && from[place] != other {
                    continue;
                }
                (mixed[place], portions[place]) = (other, Portion::WHOLE);
                match read(&object, &mixed, &portions) {
                    Ok((data, _)) => assert!(data == object.data),
                    Err(Error::Singular) => assert!(other.get() < 4 && !from.contains(&other)),
                    Err(error) => panic!("{error}"),
                }
            }
        }
    }
}

#[test]
fn any_portion_that_a_peer_may_send_can_be_cut() {
    let numbers = [0, 1, 2, 3, 7, usize::MAX];
    for at in 0..numbers.len().pow(3) {
        let fields = [1, 6, 36].map(|step| numbers[at / step % 6]);
        let portion: Portion =
            postcard::from_bytes(&postcard::to_stdvec(&fields).unwrap()).unwrap();
        for length in [0, 1, 6, 7] {
            let block = Bytes::from(vec![0; length]);
            assert_eq!(portion.of(&block).len(), portion.bytes(length));
        }
    }
}
