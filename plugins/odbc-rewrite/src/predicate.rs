//! Walks the predicates, moving each `NOT` down to a test of one column.
//!
//! Each function gives SQL that is true wherever its node is true, or, if `is_negated`, wherever its
//! node is false. `None` stands for SQL that is always true.

use penstock_sdk::contract::Node;

use crate::column::{Comparison, Pair};
use crate::literal;
use crate::text::Pattern;

/// Past these, a predicate stays local. SQLite refuses a tree deeper than a thousand.
const MAX_DEPTH: usize = 32;
const MAX_TERMS: usize = 500;

pub(crate) fn conditions(nodes: &[Node], pairs: &[Pair]) -> Vec<String> {
    let mut is_root = vec![true; nodes.len()];
    for &child in nodes.iter().flat_map(|node| &node.children) {
        is_root.get_mut(child as usize).into_iter().for_each(|is_root| *is_root = false);
    }
    let (mut walk, mut found) = (Walk { nodes, pairs, terms: 0 }, Vec::new());
    for (node, _) in nodes.iter().zip(is_root).filter(|(_, is_root)| *is_root) {
        found.extend(walk.node(node, false, 0).filter(|sql| !found.contains(sql)));
    }
    found
}

/// Where all must hold, any may be left out. Where one is enough, none may.
pub(crate) fn join(parts: Vec<Option<String>>, needs_all: bool) -> Option<String> {
    let mut parts: Vec<String> = match needs_all {
        true => parts.into_iter().flatten().collect(),
        false => parts.into_iter().collect::<Option<_>>()?,
    };
    match parts.len() {
        0 | 1 => parts.pop(),
        _ => Some(format!("({})", parts.join(if needs_all { " AND " } else { " OR " }))),
    }
}

struct Walk<'a> {
    nodes: &'a [Node],
    pairs: &'a [Pair],
    terms: usize,
}

impl<'a> Walk<'a> {
    fn node(&mut self, node: &Node, is_negated: bool, depth: usize) -> Option<String> {
        self.terms += 1;
        if depth > MAX_DEPTH || self.terms > MAX_TERMS {
            return None;
        }
        let children = self.children(node)?;
        let operator = match &*node.operator {
            "call" => node.value.as_deref()?,
            other => other,
        };
        match (operator, &children[..]) {
            ("not", [child]) => self.node(child, !is_negated, depth + 1),
            ("and" | "or", _) => {
                let parts = children.iter().map(|child| self.node(child, is_negated, depth + 1));
                join(parts.collect(), (operator == "and") != is_negated)
            }
            ("column", _) => {
                self.column(node)?.compare(Comparison::Equal, &(!is_negated).to_string())
            }
            ("is-null", [child]) => self.column(child)?.is_null(is_negated),
            ("between", [value, low, high]) => {
                let low = self.compare(value, Comparison::GreaterOrEqual, low, is_negated);
                let high = self.compare(value, Comparison::LessOrEqual, high, is_negated);
                join(vec![low, high], !is_negated)
            }
            ("in", [value, list @ ..]) => self.among(value, list, is_negated),
            ("= any", [value, array]) if array.value.as_deref() == Some("array") => {
                self.among(value, &self.children(array)?, is_negated)
            }
            ("like" | "~~" | "!~~" | "prefix" | "suffix" | "contains", [value, text]) => {
                let text = self.literal(text)??;
                let pattern = match operator {
                    "prefix" => Pattern::around(text, false, true),
                    "suffix" => Pattern::around(text, true, false),
                    "contains" => Pattern::around(text, true, true),
                    _ => Pattern::like(text),
                };
                self.column(value)?.like(&pattern, is_negated != (operator == "!~~"))
            }
            (_, [left, right]) => {
                self.compare(left, Comparison::named(operator)?, right, is_negated)
            }
            _ => None,
        }
    }

    fn compare(
        &self,
        left: &Node,
        how: Comparison,
        right: &Node,
        is_negated: bool,
    ) -> Option<String> {
        let how = if is_negated { how.opposite() } else { how };
        match (self.column(left), self.column(right)) {
            (Some(left), Some(right)) => left.compare_with(how, right),
            (Some(pair), None) => pair.compare(how, self.literal(right)??),
            (None, Some(pair)) => pair.compare(how.mirrored(), self.literal(left)??),
            (None, None) => None,
        }
    }

    /// A NULL in the list adds no row to `IN`, and leaves none to `NOT IN`. So it can be left out.
    fn among(&mut self, value: &Node, list: &[&Node], is_negated: bool) -> Option<String> {
        let pair = self.column(value)?;
        let values: Option<Vec<Option<&str>>> = list.iter().map(|it| self.literal(it)).collect();
        let values: Vec<&str> = values?.into_iter().flatten().collect();
        if values.is_empty() {
            return None;
        }
        pair.among(&values, is_negated).or_else(|| {
            self.terms += values.len();
            let how = if is_negated { Comparison::Unequal } else { Comparison::Equal };
            let parts = values.iter().map(|value| pair.compare(how, value));
            (self.terms <= MAX_TERMS).then(|| join(parts.collect(), is_negated))?
        })
    }

    fn children(&self, node: &Node) -> Option<Vec<&'a Node>> {
        node.children.iter().map(|&child| self.nodes.get(child as usize)).collect()
    }

    /// The node under the casts that change no value.
    fn uncast<'n>(&self, mut node: &'n Node) -> Option<&'n Node>
    where
        'a: 'n,
    {
        for _ in 0..MAX_DEPTH {
            if node.operator != "cast" {
                return Some(node);
            }
            let inner = self.nodes.get(*node.children.first()? as usize)?;
            let number = inner.value.as_deref().filter(|text| {
                inner.operator == "literal" && inner.format != "g" && literal::is_number(text)
            });
            let from = number.map(literal::scale).or(literal::exact_scale(&inner.format));
            let widens = from.zip(literal::exact_scale(&node.format)).is_some_and(|(a, b)| a <= b);
            if !widens && (node.format != inner.format || node.format.is_empty()) {
                return None;
            }
            node = inner;
        }
        None
    }

    fn column(&self, node: &Node) -> Option<&'a Pair> {
        let node = self.uncast(node).filter(|node| node.operator == "column")?;
        self.pairs.get(node.value.as_deref()?.parse::<usize>().ok()?)
    }

    fn literal<'n>(&self, node: &'n Node) -> Option<Option<&'n str>>
    where
        'a: 'n,
    {
        Some(self.uncast(node).filter(|node| node.operator == "literal")?.value.as_deref())
    }
}
