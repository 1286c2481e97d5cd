//! One function of a library: what it says of itself, and how to start it.

use std::fmt;
use std::sync::Arc;

use penstock_sdk::contract::{Argument, Description, OpenRequest, Properties, Rewritten, Scan};
use penstock_sdk::{Column, Open, Shape};

use crate::context::Imports;
use crate::instance::{Guard, Twin};
use crate::registry::{Code, Library};
use crate::{
    ArgumentError, Context, Converter, Failure, Filter, Function, Parser, PluginError, arguments,
    check,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Filter,
    Parser,
    Scalar,
    Table,
    Rewriter,
}

impl Kind {
    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "filter" => Self::Filter,
            "parser" => Self::Parser,
            "scalar" => Self::Scalar,
            "table" => Self::Table,
            "rewriter" => Self::Rewriter,
            _ => return None,
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Filter => "filter",
            Self::Parser => "parser",
            Self::Scalar => "scalar function",
            Self::Table => "transform function",
            Self::Rewriter => "rewriter",
        })
    }
}

#[derive(Clone)]
pub struct Plugin {
    pub(crate) library: Arc<Library>,
    pub(crate) description: Arc<Description>,
    pub(crate) kind: Kind,
    pub(crate) is_native: bool,
}

impl Plugin {
    pub fn name(&self) -> &str {
        &self.description.name
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn description(&self) -> &Description {
        &self.description
    }

    pub fn is_native(&self) -> bool {
        self.is_native
    }

    /// The shape in which a filter or parser takes what the stage before gives as `offered`.
    pub fn input(&self, offered: Shape) -> Shape {
        match self.description.properties.value("input") {
            Some("messages") => Shape::Messages,
            Some("any") => offered,
            _ => Shape::Stream,
        }
    }

    /// The shape of a filter's output.
    pub fn output(&self, input: Shape) -> Shape {
        match self.description.properties.value("output") {
            Some("messages") => Shape::Messages,
            Some("same") => input,
            _ => Shape::Stream,
        }
    }

    pub fn wants_tombstones(&self) -> bool {
        self.description.properties.is_set("tombstones")
    }

    pub fn side_columns(&self) -> impl Iterator<Item = &str> {
        let names = self.description.properties.value("side-columns").unwrap_or_default();
        names.split(',').map(str::trim).filter(|name| !name.is_empty())
    }

    pub fn check_arguments(&self, given: &[Argument]) -> Result<Vec<Argument>, ArgumentError> {
        arguments::check_arguments(self.name(), &self.description.parameters, given)
    }

    pub fn error(&self, failure: Failure) -> PluginError {
        PluginError {
            library: self.library.name.clone(),
            function: self.name().to_owned(),
            failure,
        }
    }

    pub fn open_filter(
        &self,
        request: OpenRequest,
        context: &Context,
    ) -> Result<Filter, PluginError> {
        let guard = self.guard(&request.arguments, context);
        let open = Open { request: &request, host: guard.imports.clone() };
        let twin = guard.call(|| {
            Ok(match self.code()? {
                Code::Native(library) => Twin::Native(library.open_filter(&open)?.into()),
                Code::Sandboxed(component) => {
                    Twin::Sandboxed(component.open_filter(request.clone(), &guard.imports)?.into())
                }
            })
        })?;
        Ok(Filter { guard, twin, input: open.shape(), output: self.output(open.shape()) })
    }

    pub fn open_parser(
        &self,
        request: OpenRequest,
        context: &Context,
    ) -> Result<Parser, PluginError> {
        let guard = self.guard(&request.arguments, context);
        let open = Open { request: &request, host: guard.imports.clone() };
        let (twin, columns) = guard.call(|| {
            let twin = match self.code()? {
                Code::Native(library) => Twin::Native(library.open_parser(&open)?.into()),
                Code::Sandboxed(component) => {
                    Twin::Sandboxed(component.open_parser(request.clone(), &guard.imports)?.into())
                }
            };
            Ok((twin, open.columns()?))
        })?;
        Ok(Parser {
            guard,
            twin,
            input: open.shape(),
            converters: converters(&columns, &open, context),
        })
    }

    pub fn open_function(
        &self,
        request: OpenRequest,
        context: &Context,
    ) -> Result<Function, PluginError> {
        let guard = self.guard(&request.arguments, context);
        let open = Open { request: &request, host: guard.imports.clone() };
        let (twin, columns) = guard.call(|| {
            let (twin, binding) = match self.code()? {
                Code::Native(library) => {
                    let (function, binding) = library.open_function(&open)?;
                    (Twin::Native(function.into()), binding)
                }
                Code::Sandboxed(component) => {
                    let (function, binding) =
                        component.open_function(request.clone(), &guard.imports)?;
                    (Twin::Sandboxed(function.into()), binding)
                }
            };
            let count = binding.columns.len();
            let fits = count == 1 || (count > 1 && self.kind == Kind::Table);
            check::require(fits, "it has the wrong number of result columns")?;
            Ok((
                twin,
                binding.columns.iter().map(Column::from_field).collect::<Result<Vec<_>, _>>()?,
            ))
        })?;
        Ok(Function { guard, twin, converters: converters(&columns, &open, context) })
    }

    pub fn rewrite(&self, scan: Scan, context: &Context) -> Result<Rewritten, PluginError> {
        let (guard, columns) = (self.guard(&scan.arguments, context), scan.local_columns.len());
        guard.call(|| {
            let rewritten = match self.code()? {
                Code::Native(library) => library.rewrite(&scan, &*guard.imports)?,
                Code::Sandboxed(component) => component.rewrite(scan, &guard.imports)?,
            };
            let exist = rewritten.columns.iter().all(|&column| (column as usize) < columns);
            check::require(exist, "it names a column that the table lacks")?;
            Ok(rewritten)
        })
    }

    fn code(&self) -> Result<Code<'_>, Failure> {
        self.library.code(self.is_native)
    }

    fn guard(&self, arguments: &[Argument], context: &Context) -> Guard {
        let secrets = arguments::secrets(&self.description.parameters, arguments);
        Guard { plugin: self.clone(), imports: Imports::new(context, self.name(), secrets) }
    }
}

fn converters(columns: &[Column], open: &Open<'_>, context: &Context) -> Vec<Converter> {
    columns.iter().map(|column| Converter::new(column, open.time_zone(), context)).collect()
}
