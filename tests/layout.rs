//! The layout of `src/`: folders import only from the layers below them, and no files import each other in a circle.
//!
//! A file depends on the file that defines a name that it uses, through any re-exports. Declaring a
//! module or re-exporting a name is no dependency. Tests are left out.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

/// Lowest first, as in docs/architecture.md.
const LAYERS: &[&str] = &[
    "pacing", "units", "grid", "market", "site", "ocpp", "store", "gateway", "input", "feeds",
    "config", "replay", "study", "api", "web", "measure", "cli",
];

/// A path from the crate's root.
type Name = Vec<String>;
type Graph = BTreeMap<Name, BTreeSet<Name>>;

#[derive(Default)]
struct File {
    /// What each imported name stands for, as written.
    imports: BTreeMap<String, Name>,
    /// The modules that `use ...::*` names. Only a child module is followed.
    globs: Vec<Name>,
    defined: BTreeSet<String>,
    /// Private imports, and the paths in its code.
    used: Vec<Name>,
}

struct Crate(BTreeMap<Name, File>);

#[test]
fn folders_import_only_from_the_layers_below() {
    let graph = Crate::read().graph();
    assert!(graph.values().flatten().count() > 1000, "the imports were not found");
    assert_eq!(upward(&graph), [""; 0]);
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let circles = circles(&Crate::read().graph());
    assert!(circles.is_empty(), "{}", circles.join("\n"));
}

#[test]
fn a_fault_is_found_through_re_exports_and_never_in_comments_or_tests() {
    let files = [
        ("grid", "mod a; mod b; pub use a::A; pub use b::*;"),
        ("grid::a", "use super::{B as Other}; pub struct A; // crate::site::Site"),
        ("grid::b", "pub struct B(super::A, &'static str); const C: char = '\"';"),
        ("site", "pub struct Site(crate::grid::A);"),
        ("market", "use crate::site; fn f() { site::Site::new(\"crate::cli::main\"); }"),
        ("units", "#[cfg(test)] mod tests { use crate::site::Site; }"),
    ];
    let files = files.map(|(name, text)| (name.split("::").map(Into::into).collect(), parse(text)));
    let graph = Crate(files.into()).graph();
    assert_eq!(upward(&graph), ["market imports site"]);
    assert_eq!(circles(&graph), ["grid::a -> grid::b -> grid::a"]);
}

fn upward(graph: &Graph) -> Vec<String> {
    let layer = |file: &Name| {
        let layer = LAYERS.iter().position(|layer| *layer == file[0]);
        layer.unwrap_or_else(|| panic!("give src/{} its place among the layers", file[0]))
    };
    let edges = graph.iter().flat_map(|(from, all)| all.iter().map(move |to| (from, to)));
    edges
        .filter(|(from, to)| layer(from) < layer(to))
        .map(|(from, to)| format!("{} imports {}", from.join("::"), to.join("::")))
        .collect()
}

/// One for each edge that closes a circle in a depth-first search.
fn circles(graph: &Graph) -> Vec<String> {
    fn visit<'a>(
        graph: &'a Graph,
        file: &'a Name,
        trail: &mut Vec<&'a Name>,
        seen: &mut BTreeSet<&'a Name>,
    ) -> Vec<String> {
        if let Some(start) = trail.iter().position(|earlier| *earlier == file) {
            let names = trail[start..].iter().chain([&file]).map(|name| name.join("::"));
            return vec![names.collect::<Vec<_>>().join(" -> ")];
        }
        if !seen.insert(file) {
            return Vec::new();
        }
        trail.push(file);
        let found = graph[file].iter().flat_map(|next| visit(graph, next, trail, seen)).collect();
        trail.pop();
        found
    }
    let mut seen = BTreeSet::new();
    graph.keys().flat_map(|file| visit(graph, file, &mut Vec::new(), &mut seen)).collect()
}

impl Crate {
    fn read() -> Self {
        let mut files = Self(BTreeMap::new());
        files.add(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
        files
    }

    /// Reads a module and those that it declares. `path` has no extension.
    fn add(&mut self, path: &Path, name: &[String]) {
        let candidates = [path.with_extension("rs"), path.join("mod.rs"), path.join("lib.rs")];
        let text = candidates.iter().find_map(|file| fs::read_to_string(file).ok());
        let text = text.unwrap_or_else(|| panic!("no file for {}", path.display()));
        for words in without_tests(tokens(&text)).windows(3) {
            if words[0] == "mod" && words[2] == ";" {
                self.add(&path.join(&words[1]), &[name, &words[1..2]].concat());
            }
        }
        if !name.is_empty() {
            self.0.insert(name.to_vec(), parse(&text));
        }
    }

    fn graph(&self) -> Graph {
        let edges = |(name, file): (&Name, &File)| {
            let targets = file.used.iter().filter_map(|path| match self.resolve(name, path)? {
                (target, true) if target != *name => Some(target),
                _ => None,
            });
            (name.clone(), targets.collect())
        };
        self.0.iter().map(edges).collect()
    }

    /// The module that `path` leads to, and whether it names an item there. `None` outside the crate.
    fn resolve(&self, module: &[String], path: &[String]) -> Option<(Name, bool)> {
        let Some((first, rest)) = path.split_first() else { return Some((module.to_vec(), false)) };
        let child = [module, &path[..1]].concat();
        match first.as_str() {
            "crate" => return self.resolve(&[], rest),
            "self" => return self.resolve(module, rest),
            "super" => return self.resolve(module.split_last()?.1, rest),
            "*" => return Some((module.to_vec(), false)),
            _ if self.0.contains_key(&child) => return self.resolve(&child, rest),
            _ => {}
        }
        let file = self.0.get(module)?;
        if file.defined.contains(first) {
            Some((module.to_vec(), true))
        } else if let Some(import) = file.imports.get(first).filter(|path| path[0] != *first) {
            self.resolve(module, &[import, rest].concat())
        } else {
            let mut globs = file.globs.iter().map(|glob| [module, glob].concat());
            let defines =
                |child: &Name| self.0.get(child).is_some_and(|f| f.defined.contains(first));
            Some((globs.find(defines)?, true))
        }
    }
}

fn parse(text: &str) -> File {
    const ITEMS: [&str; 8] = ["struct", "enum", "trait", "type", "fn", "const", "static", "mod"];
    let (mut file, words) = (File::default(), without_tests(tokens(text)));
    let (mut at, mut depth) = (0, 0);
    while let Some(word) = words.get(at) {
        let (before, after) = (words[..at].last().map_or("", |word| word), words.get(at + 1));
        at += 1;
        match (word.as_str(), after) {
            ("{", _) => depth += 1,
            ("}", _) => depth -= 1,
            ("use", Some(after)) if after != "<" => {
                let tree = words[at..].split(|word| word == ";").next().unwrap_or_default();
                file.import(tree, ["pub", ")"].contains(&before));
                at += tree.len();
            }
            (item, Some(name)) if depth == 0 && ITEMS.contains(&item) => {
                file.defined.insert(name.clone());
            }
            (_, Some(after)) if after == "::" && before != "::" => {
                let pairs = words[at..].chunks_exact(2).take_while(|pair| pair[0] == "::");
                let path = [word].into_iter().chain(pairs.map(|pair| &pair[1]));
                file.used.push(path.cloned().collect());
            }
            _ => {}
        }
    }
    file
}

impl File {
    /// Takes in what follows one `use`.
    fn import(&mut self, tree: &[String], is_re_export: bool) {
        let (mut path, mut groups, mut alias) = (Name::new(), vec![0], None);
        let mut words = tree.iter().map(String::as_str).chain([","]);
        while let Some(word) = words.next() {
            match word {
                "::" => {}
                "as" => alias = words.next(),
                "{" => groups.push(path.len()),
                "," | "}" => {
                    if path.len() > groups[groups.len() - 1] {
                        self.add_import(&path, alias.take(), is_re_export);
                    }
                    groups.truncate(groups.len() - usize::from(word == "}"));
                    path.truncate(groups[groups.len() - 1]);
                }
                _ => path.push(word.to_owned()),
            }
        }
    }

    fn add_import(&mut self, path: &[String], alias: Option<&str>, is_re_export: bool) {
        let path = path.strip_suffix(&["self".to_owned()]).unwrap_or(path);
        match path.split_last() {
            Some((last, module)) if last == "*" => self.globs.push(module.to_vec()),
            Some((last, _)) => drop(self.imports.insert(alias.unwrap_or(last).into(), path.into())),
            None => {}
        }
        if !is_re_export {
            self.used.push(path.to_vec());
        }
    }
}

/// Words and punctuation, without comments and literals.
fn tokens(mut text: &str) -> Vec<String> {
    let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    let mut found = Vec::new();
    while let Some(first) = text.chars().next() {
        let through = |skip: usize, end: &str| skip + text[skip..].find(end).unwrap() + end.len();
        let hashes = text.strip_prefix('r').and_then(|rest| {
            rest.find(|letter| letter != '#').filter(|&count| rest[count..].starts_with('"'))
        });
        let length = if text.starts_with("//") {
            text.find('\n').unwrap_or(text.len())
        } else if let Some(count) = hashes {
            through(count + 2, &format!("\"{}", "#".repeat(count)))
        } else if first == '"' {
            let mut escaped = true;
            let closes = |letter| {
                let closes = letter == '"' && !escaped;
                escaped = letter == '\\' && !escaped;
                closes
            };
            text.find(closes).unwrap() + 1
        } else if text.starts_with("'\\") {
            through(3, "'")
        } else if first == '\'' && text.chars().nth(2) == Some('\'') {
            through(1, "'")
        } else {
            let length = match first {
                _ if text.starts_with("::") => 2,
                _ if is_word(first) => text.find(|letter| !is_word(letter)).unwrap_or(text.len()),
                _ => first.len_utf8(),
            };
            found.extend((!first.is_whitespace()).then(|| text[..length].to_owned()));
            length
        };
        text = &text[length..];
    }
    found
}

/// Drops each item that is marked `#[cfg(test)]`.
fn without_tests(mut words: Vec<String>) -> Vec<String> {
    const MARK: [&str; 7] = ["#", "[", "cfg", "(", "test", ")", "]"];
    while let Some(start) = words.windows(MARK.len()).position(|words| words == MARK) {
        let mut depth = 0;
        let length = words[start..].iter().position(|word| {
            depth += i32::from(word == "{") - i32::from(word == "}");
            depth <= 0 && (word == "}" || word == ";")
        });
        words.drain(start..=start + length.unwrap());
    }
    words
}
