//! Runs the examples of `README.md` and `docs/`, and follows their links.
//!
//! Every block of code is an example, unless it is fenced as `text`. Each is either run by its
//! page's function in [`examples`] or [`guides`], or stands in [`NOT_RUN`] with the reason.

mod examples;
mod guides;
mod links;
mod markdown;
mod page;

use markdown::Example;
use page::Page;

const BUILDS: &str = "it builds or installs the whole project";
const VERTICA: &str = "it needs a Vertica server";

/// A page, the start of an example there, and why this test cannot run it. `*` is any page.
const NOT_RUN: &[(&str, &str, &str)] = &[
    ("*", "make ", BUILDS),
    ("*", "sudo apt-get install", BUILDS),
    ("docs/architecture.md", "COPY ──", "it is a diagram"),
    ("docs/from-vertica.md", "for table in", VERTICA),
    ("docs/guides/production.md", "sudo useradd", "it needs a running systemd"),
    ("docs/install.md", "pip install", "it needs the wheel of a release build"),
    ("docs/install.md", "tar -xzf", "it needs the archive of a release build"),
    ("docs/install.md", "cd penstock-", VERTICA),
    ("docs/udx.md", "SELECT WasmFunction(lat, lon USING", VERTICA),
    ("docs/udx.md", "vkconfig load-spec", VERTICA),
];

macro_rules! pages {
    ($($module:ident::$function:ident: $page:literal,)*) => {
        const FOLLOWED: &[&str] = &[$($page),*];
        $(#[test]
        fn $function() {
            let mut page = Page::new($page, to_run($page));
            $module::$function(&mut page);
            assert_none_is_left($page, &page.left);
        })*
    };
}

pages! {
    examples::readme: "README.md",
    examples::binary: "docs/binary.md",
    examples::change_events: "docs/change-events.md",
    examples::copy: "docs/copy.md",
    examples::external: "docs/external.md",
    examples::files: "docs/files.md",
    examples::flex: "docs/flex.md",
    examples::from_vertica: "docs/from-vertica.md",
    examples::growth: "docs/growth.md",
    examples::iceberg: "docs/iceberg.md",
    examples::install: "docs/install.md",
    examples::json: "docs/json.md",
    examples::kafka: "docs/kafka.md",
    examples::kafka_security: "docs/kafka-security.md",
    examples::odbc: "docs/odbc.md",
    examples::pipelines: "docs/pipelines.md",
    examples::postgres: "docs/postgres.md",
    examples::producing: "docs/producing.md",
    examples::scheduler: "docs/scheduler.md",
    examples::text: "docs/text.md",
    examples::udx: "docs/udx.md",
    examples::upserts: "docs/upserts.md",
    examples::vkconfig: "docs/vkconfig.md",
    guides::follow_a_topic: "docs/guides/follow-a-topic.md",
    guides::load_a_folder: "docs/guides/load-a-folder.md",
    guides::mirror_a_database: "docs/guides/mirror-a-database.md",
    guides::production: "docs/guides/production.md",
    guides::write_a_plugin: "docs/guides/write-a-plugin.md",
}

#[test]
fn the_other_pages_have_no_example_to_run() {
    for page in markdown::pages().iter().filter(|page| !FOLLOWED.contains(&page.as_str())) {
        assert_none_is_left(page, &to_run(page));
    }
}

#[test]
fn each_example_that_is_not_run_exists() {
    for entry in NOT_RUN {
        let has_it = |page: &String| {
            markdown::examples(page).iter().any(|example| is_about(entry, page, example))
        };
        assert!(markdown::pages().iter().any(has_it), "take {entry:?} out of NOT_RUN");
    }
}

fn to_run(page: &str) -> Vec<Example> {
    let mut examples = markdown::examples(page);
    examples.retain(|example| !NOT_RUN.iter().any(|entry| is_about(entry, page, example)));
    // `plugin_manual.rs` follows those, and compares what they print.
    let is_followed = |it: &Example| ["console", "rust", "python"].contains(&&*it.language);
    examples.retain(|example| page != "docs/plugins.md" || !is_followed(example));
    examples
}

fn is_about((listed, start, _): &(&str, &str, &str), page: &str, example: &Example) -> bool {
    ["*", page].contains(listed) && example.text.starts_with(start)
}

fn assert_none_is_left(page: &str, left: &[Example]) {
    if let Some(Example { line, text, .. }) = left.first() {
        panic!(
            "{page}:{line}: run this example in tests/e2e/manual/examples.rs, list it in NOT_RUN, \
             or fence it as `text` if it is none:\n{text}"
        );
    }
}
