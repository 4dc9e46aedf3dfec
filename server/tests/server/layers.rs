//! The layers of `server/src`, as docs/architecture.md describes them.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

/// From the bottom up. A top-level module that is not listed is a service.
const LAYERS: [&[&str]; 6] = [&["support"], &["model"], &["storage", "upstream"], &["runtime"], &[], &["http"]];
const SERVICES: usize = 4;

fn layer(module: &str) -> usize {
    LAYERS.iter().position(|modules| modules.contains(&module)).unwrap_or(SERVICES)
}

struct Source {
    /// Under `server/src`.
    path: String,
    module: String,
    /// Without comments.
    code: String,
}

fn read(root: &Path, folder: &Path, found: &mut Vec<Source>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let inside = path.strip_prefix(root).unwrap().to_str().unwrap().replace('\\', "/");
        if path.is_dir() {
            read(root, &path, found);
        } else if inside.ends_with(".rs") && inside != "lib.rs" {
            let (module, _) = inside.split_once('/').unwrap_or_else(|| panic!("{inside} belongs in a folder"));
            let text = fs::read_to_string(&path).unwrap();
            let code = Vec::from_iter(text.lines().filter(|line| !line.trim_start().starts_with("//"))).join("\n");
            found.push(Source { module: module.to_owned(), path: inside, code });
        }
    }
}

fn sources() -> Vec<Source> {
    let (root, mut found) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), Vec::new());
    read(&root, &root, &mut found);
    found
}

fn first_word(text: &str) -> &str {
    text.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap()
}

/// The first segment of each path that starts with `crate::`.
fn roots(code: &str) -> BTreeSet<&str> {
    let mut found = BTreeSet::new();
    for rest in code.split("crate::").skip(1) {
        if !rest.starts_with('{') {
            found.insert(first_word(rest));
            continue;
        }
        let mut depth = 0;
        for (at, c) in rest.char_indices() {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match (depth, c) {
                (0, _) => break,
                (1, '{' | ',') if !rest[at + 1..].trim_start().starts_with('}') => {
                    found.insert(first_word(&rest[at + 1..]));
                }
                _ => {}
            }
        }
    }
    found
}

type Graph = BTreeMap<String, BTreeSet<String>>;

/// Which other top-level modules each one uses.
fn dependencies() -> Graph {
    let sources = sources();
    let mut graph = Graph::from_iter(sources.iter().map(|source| (source.module.clone(), BTreeSet::new())));
    for Source { path, module, code } in &sources {
        let leaves_module = *path == format!("{module}/mod.rs") && code.contains("super::");
        let climbs = ["super::super", "super::{super", " super,"].iter().any(|text| code.contains(text));
        assert!(!leaves_module && !climbs, "{path} has to name other modules by `crate::`");
        for used in roots(code).into_iter().filter(|used| used != module) {
            assert!(graph.contains_key(used), "{path} uses `crate::{used}`; import it from the layer that defines it");
            graph.get_mut(module).unwrap().insert(used.to_owned());
        }
    }
    graph
}

/// The modules that are in a circle, or that use one.
fn in_circles(mut graph: Graph) -> Graph {
    while let Some(leaf) = graph.keys().find(|it| graph[*it].iter().all(|used| !graph.contains_key(used))).cloned() {
        graph.remove(&leaf);
    }
    graph
}

#[test]
fn a_module_uses_only_the_layers_below_it() {
    let graph = dependencies();
    assert!(LAYERS.concat().iter().all(|module| graph.contains_key(*module)), "{graph:?}");
    for (module, uses) in &graph {
        for used in uses {
            let both_are_services = layer(module) == SERVICES && layer(used) == SERVICES;
            assert!(layer(used) < layer(module) || both_are_services, "`{module}` may not use `{used}`");
        }
    }
}

#[test]
fn services_never_use_each_other_in_a_circle() {
    assert_eq!(in_circles(dependencies()), Graph::new());
}

#[test]
fn imports_and_circles_are_found_however_they_are_written() {
    let code = "use crate::{\n a::{X, y::{Z}},\n b, c::D,\n};\nfn f() { crate::d::g(); $crate::e::H }";
    assert_eq!(Vec::from_iter(roots(code)), ["a", "b", "c", "d", "e"]);

    let graph = [("a", "b"), ("b", "c"), ("c", "a"), ("d", "e")];
    let graph = Graph::from_iter(graph.map(|(from, to)| (from.to_owned(), [to.to_owned()].into())));
    assert_eq!(Vec::from_iter(in_circles(graph).into_keys()), ["a", "b", "c"]);
}

/// A method that another module adds to a type could be called from anywhere, without an import to show it.
#[test]
fn a_type_gets_its_methods_from_the_module_that_defines_it() {
    let (sources, mut blocks) = (sources(), Vec::new());
    for Source { path, module, code } in &sources {
        for line in
            code.lines().filter(|line| first_word(line) == "impl" && line.ends_with('{') && !line.contains(" for "))
        {
            let name = line.split_whitespace().skip(1).map(first_word).find(|word| !word.is_empty()).unwrap();
            let defines = |code: &str| {
                ["struct ", "enum "].iter().any(|it| code.split(it).skip(1).any(|rest| first_word(rest) == name))
            };
            let is_own = sources.iter().any(|other| other.module == *module && defines(&other.code));
            assert!(is_own, "{path} adds methods to `{name}`, which `{module}` does not define");
            blocks.push(name);
        }
    }
    for shared in ["Rolecall", "Change"] {
        assert_eq!(blocks.iter().filter(|name| **name == shared).count(), 1, "`impl {shared}` blocks");
    }
}

/// Without `skip_all`, a span would record its function's arguments, secrets among them.
#[test]
fn each_service_function_has_a_span_that_records_no_arguments() {
    let mut functions = 0;
    for Source { path, module, code } in sources() {
        for attribute in code.lines().filter(|line| line.contains("[instrument") || line.contains("::instrument")) {
            let options = Vec::from_iter(attribute.split(',').map(first_word));
            let records_results = options.contains(&"ret") || options.contains(&"err");
            assert!(
                attribute.starts_with("use ") || options.contains(&"skip_all") && !records_results,
                "{path}: {attribute}"
            );
        }
        for start in ["\npub async fn ", "\npub(crate) async fn "].iter().filter(|_| layer(&module) == SERVICES) {
            for (at, _) in code.match_indices(start) {
                let (name, parameters) = code[at + start.len()..].split_once('(').unwrap();
                if parameters.trim_start().starts_with("app: &Rolecall") {
                    assert!(code[..at].lines().last().unwrap().starts_with("#[instrument("), "{path}: {name}");
                    functions += 1;
                }
            }
        }
    }
    assert!(functions > 100, "only {functions} were found");
}
