//! One selector on real documents, beside sonic-rs, gjson, jiter and serde_json.

use std::fs;
use std::hint::black_box;
use std::time::Duration;

use criterion::Criterion;
use jiter::{Jiter, JiterResult};
use penstock_json_slice::Selector;
use penstock_test_support::{has_real_data, real_records, real_text, root};
use serde_json::Value;
use sonic_rs::PointerNode;

const LIBRARIES: [&str; 5] = ["penstock", "sonic-rs", "gjson", "jiter", "serde_json"];

/// A shared machine changes speed for seconds at a time. So the libraries take short turns, and the
/// best turn of each counts.
const TURNS: usize = 5;

/// A file, and a selector for each of its records. The catalogue is one document.
const CASES: [(&str, &str); 10] = [
    ("earthquakes.json", "properties.place"),
    ("earthquakes.json", "properties.title"),
    ("earthquakes.json", "geometry.coordinates.1"),
    ("earthquakes.json", "id"),
    ("flights-5k.json", "destination"),
    ("football.json", "away_team"),
    ("gsm8k-test.jsonl", "answer"),
    ("amazon_cellphones.ndjson", "7"),
    (CATALOGUE, "events.342742596.name"),
    (CATALOGUE, "performances.242.venueCode"),
];
const CATALOGUE: &str = "citm_catalog.json";

fn main() {
    let results = root().join("target/criterion");
    let criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(250));
    let mut criterion =
        criterion.sample_size(10).nresamples(2000).output_directory(&results).configure_from_args();
    let mut rows = Vec::new();
    for (number, (file, selector)) in CASES.into_iter().enumerate() {
        if !has_real_data() {
            break;
        }
        let documents = match file {
            CATALOGUE => vec![real_text(&format!("json-real/{file}"))],
            _ => real_records(file),
        };
        let name = format!("selector-{number}");
        let mut best = [f64::MAX; LIBRARIES.len()];
        for _ in 0..TURNS {
            measure(&mut criterion, &name, &documents, selector);
            for (best, library) in best.iter_mut().zip(LIBRARIES) {
                let estimates =
                    fs::read(results.join(&name).join(library).join("new/estimates.json"));
                let estimates: Value = serde_json::from_slice(&estimates.unwrap()).unwrap();
                let median = estimates["median"]["point_estimate"].as_f64().unwrap();
                *best = best.min(median / documents.len() as f64);
            }
        }
        let [ours, sonic, gjson, jiter, serde] = best;
        let ratio = sonic.min(gjson).min(jiter) / ours;
        rows.push(format!("| {file} | `{selector}` | {ours:.0} | {sonic:.0} | {gjson:.0} | {jiter:.0} | {serde:.0} | {ratio:.2}× |"));
    }
    println!(
        "\nOne selector, native, in nanoseconds a document (to reach: 1.3× the fastest peer)\n"
    );
    println!(
        "| documents | selector | {} | ratio |\n|---|---|--:|--:|--:|--:|--:|--:|",
        LIBRARIES.join(" | ")
    );
    println!("{}\n", rows.join("\n"));
}

fn measure(criterion: &mut Criterion, name: &str, documents: &[String], path: &str) {
    let selector = Selector::new(path.as_bytes());
    let step = |step: &str| match step.parse() {
        // The catalogue's ids are keys.
        Ok(index @ ..1000) => PointerNode::Index(index),
        _ => PointerNode::Key(step.to_owned().into()),
    };
    let steps: Vec<PointerNode> = path.split('.').map(step).collect();
    let pointer = format!("/{}", path.replace('.', "/"));
    // SAFETY: the documents are valid JSON, as serde_json confirms below before anything is timed.
    let sonic = |json| unsafe { sonic_rs::get_unchecked::<&str, _>(json, &steps) }.unwrap();
    let serde = |json: &str| {
        serde_json::from_str::<Value>(json).unwrap().pointer_mut(&pointer).unwrap().take()
    };

    for json in documents {
        let expected = serde(json);
        let found = selector.select(json.as_bytes()).unwrap();
        assert_eq!(serde_json::from_slice::<Value>(found).unwrap(), expected);
        assert_eq!(sonic(json).as_raw_str().as_bytes(), found);
        assert_eq!(gjson::get(json, path).json().as_bytes(), found);
        assert_eq!(with_jiter(json, &steps).unwrap(), found);
    }

    let mut group = criterion.benchmark_group(name);
    let all = || documents.iter().map(|json| black_box(json.as_str()));
    group.bench_function(LIBRARIES[0], |bencher| {
        bencher.iter(|| all().for_each(|json| _ = black_box(selector.select(json.as_bytes()))))
    });
    group.bench_function(LIBRARIES[1], |bencher| {
        bencher.iter(|| all().for_each(|json| _ = black_box(sonic(json))))
    });
    group.bench_function(LIBRARIES[2], |bencher| {
        bencher.iter(|| all().for_each(|json| _ = black_box(gjson::get(json, path))))
    });
    group.bench_function(LIBRARIES[3], |bencher| {
        bencher.iter(|| all().for_each(|json| _ = black_box(with_jiter(json, &steps))))
    });
    group.bench_function(LIBRARIES[4], |bencher| {
        bencher.iter(|| all().for_each(|json| _ = black_box(serde(json))))
    });
    group.finish();
}

/// It compares keys as bytes, and skips other values without building them.
fn with_jiter<'a>(json: &'a str, steps: &[PointerNode]) -> JiterResult<&'a [u8]> {
    let mut jiter = Jiter::new(json.as_bytes());
    for step in steps {
        match step {
            PointerNode::Key(key) => {
                let is_other = |found: Option<&[u8]>| found.unwrap() != key.as_bytes();
                let mut skips = is_other(jiter.next_object_bytes()?);
                while skips {
                    jiter.next_skip()?;
                    skips = is_other(jiter.next_key_bytes()?);
                }
            }
            PointerNode::Index(index) => {
                jiter.next_array()?;
                for _ in 0..*index {
                    jiter.next_skip()?;
                    jiter.array_step()?;
                }
            }
        }
    }
    let (first, start) = (jiter.peek()?, jiter.current_index());
    jiter.known_skip(first)?;
    Ok(&json.as_bytes()[start..jiter.current_index()])
}
