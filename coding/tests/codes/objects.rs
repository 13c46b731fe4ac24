//! Sizes, stripes and manifests.

use bytes::Bytes;
use planaria_coding::{Code, Encoder, Error, Manifest, ManifestBuilder, ObjectId};
use planaria_scheme::Scheme;
use reed_solomon_erasure::galois_8::ReedSolomon;

use crate::support::{ID, LARGE, Object, design, noise, sample_codes, samples, small_code};

#[test]
fn reed_solomon_blocks_are_the_shards_of_reed_solomon_erasure() {
    for (n, k) in [(2, 1), (14, 10), (30, 20), (255, 100)] {
        let code = Code::new(design(Scheme::DRs, (n, k, k), k), None).unwrap();
        let object = Object::new(&code, k * 1001);
        let mut shards: Vec<_> = object.data.chunks(1001).map(<[u8]>::to_vec).collect();
        shards.resize(n, vec![0; 1001]);
        ReedSolomon::new(k, n - k)
            .unwrap()
            .encode(&mut shards)
            .unwrap();
        let ours: Vec<_> = object
            .fragments
            .values()
            .map(|f| f.blocks.concat())
            .collect();
        assert!(ours == shards, "({n},{k})");
    }
}

#[test]
fn sizes_either_side_of_a_symbol_and_a_stripe_survive_a_repair() {
    for code in sample_codes() {
        let (symbol, stripe) = (code.symbol_bytes(), code.stripe_bytes());
        let edges = [1, stripe / symbol, symbol, stripe, 2 * stripe];
        for size in edges
            .into_iter()
            .flat_map(|edge| [edge - 1, edge, edge + 1])
        {
            let mut object = Object::new(&code, size);
            let all = object.indices();
            object.repair(&all[2..], &all[..2], 0);
            object.assert_reads(&all);
            let (blocks, size) = (&object.fragments[&all[0]].blocks, size as u64);
            assert_eq!(blocks.len() as u64, code.stripes(size));
            assert_eq!(blocks.concat().len() as u64, code.fragment_bytes(size));
            assert!(code.coded_bytes(size) - size < 2 * (stripe / symbol) as u64);
        }
    }
}

#[test]
fn full_size_stripes_survive_a_repair() {
    for design in samples() {
        let code = Code::new(design, LARGE).unwrap();
        let mut object = Object::new(&code, 2 * code.stripe_bytes() - 77);
        let all = object.indices();
        object.repair(&all[2..], &all[..2], 0);
        object.assert_reads(&[all[0], all[1], all[5], all[6]]);
    }
}

#[test]
fn at_the_papers_size_stripes_are_1_to_2_mib_and_symbols_4_kib_or_more() {
    for scheme in Scheme::ALL {
        let code = Code::new(design(scheme, (30, 20, 25), 25), None).unwrap();
        let most = if scheme == Scheme::DMbcr {
            3 << 20
        } else {
            2 << 20
        };
        assert!((1 << 20..=most).contains(&code.stripe_bytes()), "{code:?}");
        assert!(code.symbol_bytes() >= 4 << 10);
        assert_eq!(code.max_object_bytes(), Manifest::MAX_OBJECT_BYTES);
    }
}

#[test]
fn a_wrong_block_fails_the_stripes_hash() {
    for code in sample_codes() {
        let mut object = Object::small_of(&code);
        let all = object.indices();
        let block = &mut object.fragments.get_mut(&all[3]).unwrap().blocks[1];
        *block = noise(1, block.len()).into();
        assert_eq!(
            object.read(&all[3..]),
            Err(Error::WrongStripe { stripe: 1 })
        );
    }
}

#[test]
fn a_manifest_is_refused_when_stripes_came_out_of_order_or_it_is_over_a_limit() {
    let code = small_code(samples()[0]);
    let (encoder, full) = (Encoder::new(&code, ID), code.stripe_bytes());
    let encode = |number, length| encoder.encode(number, Bytes::from(vec![1; length]));
    let finish = |stripes: &[(u64, usize)], name: usize, policy: usize| {
        let mut builder = ManifestBuilder::new(&code, ID);
        for &(number, length) in stripes {
            builder.push(&encode(number, length).unwrap());
        }
        builder.finish("x".repeat(name), 0, vec![0; policy])
    };
    assert!(finish(&[(0, full), (1, 5)], 1024, 256).is_ok());
    assert!(finish(&[(1, full), (0, full)], 1, 1).is_err());
    assert!(finish(&[(0, 5), (1, full)], 1, 1).is_err());
    assert!(matches!(
        finish(&[], 1025, 0),
        Err(Error::OverLimit { what: "name", .. })
    ));
    assert!(matches!(
        finish(&[], 0, 257),
        Err(Error::OverLimit { what: "policy", .. })
    ));
    assert!(encode(0, 0).is_err() && encode(0, full + 1).is_err());
    assert!(encode(Manifest::MAX_STRIPES - 1, full).is_ok());
    assert!(matches!(
        encode(Manifest::MAX_STRIPES, 1),
        Err(Error::OverLimit { .. })
    ));
}

#[test]
fn an_object_id_reads_back_from_its_text() {
    assert_eq!(ID.to_string().parse(), Ok(ID));
    assert!("abc".parse::<ObjectId>().is_err());
}
