//! Each link between the pages leads to a file, and to a heading if it names one.

use std::path::Path;

use penstock_test_support::root;

use super::markdown::{pages, prose};

/// The anchor of each heading, as GitHub makes it.
fn anchors(page: &str) -> Vec<String> {
    let prose = prose(page);
    let headings = prose.lines().filter(|line| line.starts_with('#'));
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.replace(|sign: char| !sign.is_alphanumeric() && !"-_".contains(sign), "")
    };
    headings.map(anchor).collect()
}

fn resolves(page: &str, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').map_or((link, None), |it| (it.0, Some(it.1)));
    let target = if file.is_empty() { page.into() } else { Path::new(page).with_file_name(file) };
    let has = |anchor: &str| anchors(target.to_str().unwrap()).iter().any(|own| own == anchor);
    root().join(&target).exists() && anchor.is_none_or(has)
}

#[test]
fn links_and_anchors_resolve() {
    let (mut count, mut broken) = (0, Vec::new());
    for page in pages() {
        let outside_code: String = prose(&page).split('`').step_by(2).collect();
        let links = outside_code.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            count += 1;
            broken.extend((!resolves(&page, link)).then(|| format!("{page}: {link}")));
        }
    }
    assert!(broken.is_empty(), "these links lead nowhere:\n{}", broken.join("\n"));
    assert!(count > 100, "only {count} links were found");
    assert!(!resolves("docs/copy.md", "text.md#rejects") && !resolves("docs/copy.md", "no.md"));
}
