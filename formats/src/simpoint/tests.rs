use super::*;
use flate2::write::GzEncoder;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::io::{Read, Write};

type Intervals = Vec<Vec<(u64, f64)>>;

fn read_from(file: impl Read) -> Result<(Intervals, Vec<String>), ReadError> {
    let (mut reader, mut intervals) = (Reader::new(Box::new(file))?, Vec::new());
    while let Some(vector) = reader.next_interval()? {
        intervals.push(vector.to_vec());
    }
    Ok((intervals, reader.warnings()))
}

fn refusal(file: impl Read) -> String {
    read_from(file).unwrap_err().to_string()
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn the_spellings_of_valgrind_qemu_and_pin_are_read() {
    let text = "T:1:48   :3:24   \nT:0:7 :9:1 \nBlock id: 1\nT :2:0.5:4:1e3\n\n# Thread 1\n#   Total intervals: 3\n";
    let (intervals, warnings) = read_from(text.as_bytes()).unwrap();
    assert_eq!(intervals, [[(1, 48.0), (3, 24.0)], [(0, 7.0), (9, 1.0)], [(2, 0.5), (4, 1000.0)]]);
    assert!(matches!(&warnings[..], [only] if only.ends_with("skipped: 1, from line 3")), "{warnings:?}");
}

#[test]
fn a_fault_is_reported_with_its_line() {
    for bad in ["T:1:-4", "T:1:1,000", "T:1:1 000", "T:1", "T:x:3", "T:1:nan", "T:1:1e99", "T", "T:1:0", ":4:4"] {
        assert!(refusal(format!("T:1:1\r\n# fine\r\n{bad}\r\n").as_bytes()).starts_with("3: "), "{bad}");
    }
    let packed = gzipped("T:1:1 :2:2\n".repeat(100).as_bytes());
    assert!(refusal(&packed[..packed.len() - 3]).contains("cut short"));
    assert!(refusal(&b"\xFD7zXZ\0"[..]).contains("xz"));
    assert!(read_from(&b"T:1:1\nT:1:12"[..]).unwrap().1[0].contains("no line end"));
}

#[test]
fn endless_files_are_refused() {
    assert!(refusal(std::io::repeat(0)).contains("not text"));
    assert!(refusal(std::io::repeat(b'T')).contains("limit of 64 MiB"));
    assert!(refusal(std::io::repeat(b'\n')).contains("no interval"));
}

#[test]
fn a_projection_has_the_moments_of_uniform_entries_and_ignores_the_scale() {
    let projection = Projection { dimensions: 15, seed: 3 };
    let entries: Vec<f64> = (0..4000).flat_map(|block| projection.apply(&[(block, 7.0)]).0).collect();
    let moment = |power| entries.iter().map(|entry| entry.powi(power)).sum::<f64>() / entries.len() as f64;
    assert!(moment(1).abs() < 0.01 && (moment(2) - 1.0 / 3.0).abs() < 0.01);
    let (mixed, total) = projection.apply(&[(0, 100.0), (1, 300.0)]);
    assert_eq!(total, 400.0);
    assert!((0..15).all(|at| (mixed[at] - 0.25 * entries[at] - 0.75 * entries[15 + at]).abs() < 1e-12));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 1000, ..ProptestConfig::default() })]

    #[test]
    fn intervals_read_the_same_however_the_file_is_saved(
        intervals in vec(vec((any::<u64>(), (1..1u64 << 53).prop_map(|count| count as f64)), 1..6), 1..6),
        end in prop::sample::select(&["\n", "\r\n", "\r"][..]),
        (encoding, marked, members) in (0..4, any::<bool>(), 0..3),
    ) {
        let lines: String = intervals.iter().map(|vector| vector_line(vector) + "# café\n").collect();
        let text = if marked && encoding != 1 { "\u{FEFF}" } else { "" }.to_owned() + &lines.replace('\n', end);
        let bytes: Vec<u8> = match encoding {
            0 => text.into(),
            1 => text.chars().map(|c| c as u8).collect(),
            2 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        };
        let bytes = match members {
            0 => bytes,
            1 => gzipped(&bytes),
            _ => [gzipped(&bytes[..3]), gzipped(&bytes[3..])].concat(),
        };
        prop_assert_eq!(read_from(&bytes[..]), Ok((intervals, Vec::new())));
    }

    #[test]
    fn a_damaged_file_gives_an_error_or_finite_vectors(
        text in "(T(:[0-9]{1,21}:[0-9.e-]{1,5} ){0,4}\n){0,4}",
        packed in any::<bool>(),
        damage in vec((any::<prop::sample::Index>(), any::<u8>()), 0..4),
    ) {
        let mut bytes = if packed { gzipped(text.as_bytes()) } else { text.into() };
        damage.iter().for_each(|(place, byte)| bytes.insert(place.index(bytes.len() + 1), *byte));
        for vector in read_from(&bytes[..]).unwrap_or_default().0 {
            let (projected, total) = Projection { dimensions: 5, seed: 0 }.apply(&vector);
            prop_assert!(total > 0.0 && total.is_finite() && projected.iter().all(|value| value.abs() < 1.0));
        }
    }
}
