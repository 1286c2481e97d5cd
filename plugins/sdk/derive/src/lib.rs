//! `#[derive(Parameters)]`, which `penstock-sdk` documents and exports.

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{Attribute, Data, DeriveInput, Error, Expr, Field, Lit, Meta, Result};

#[proc_macro_derive(Parameters, attributes(parameter))]
pub fn parameters(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    syn::parse(input).and_then(expand).unwrap_or_else(Error::into_compile_error).into()
}

fn expand(input: DeriveInput) -> Result<TokenStream> {
    let DeriveInput { ident, attrs, data, .. } = &input;
    let Data::Struct(data) = data else {
        return Err(Error::new_spanned(ident, "parameters are the fields of a struct"));
    };
    let summary = documentation(attrs);
    let (described, read): (Vec<_>, Vec<_>) =
        data.fields.iter().map(field).collect::<Result<_>>()?;
    Ok(quote! {
        impl ::penstock_sdk::Parameters for #ident {
            const SUMMARY: &'static str = #summary;

            fn describe() -> Vec<::penstock_sdk::Parameter> {
                vec![#(#described),*]
            }

            fn read(
                _arguments: &[::penstock_sdk::contract::Argument],
            ) -> ::penstock_sdk::Result<Self> {
                Ok(Self { #(#read),* })
            }
        }
    })
}

/// The expression that describes a field, and the one that fills it.
fn field(field: &Field) -> Result<(TokenStream, TokenStream)> {
    let Field { ident: Some(ident), ty, attrs, .. } = field else {
        return Err(Error::new_spanned(field, "a parameter needs a name"));
    };
    let (name, summary) = (ident.unraw().to_string().to_lowercase(), documentation(attrs));
    let as_field = quote!(<#ty as ::penstock_sdk::ParameterField>);
    let mut described = quote!(#as_field::describe(#name, #summary));
    for attribute in attrs.iter().filter(|attribute| attribute.path().is_ident("parameter")) {
        attribute.parse_nested_meta(|option| {
            if option.path.is_ident("secret") {
                described = quote!(#described.secret());
            } else if option.path.is_ident("default") {
                let default: Expr = option.value()?.parse()?;
                described = quote! {
                    ::penstock_sdk::Parameter { required: false, ..#described.with_default(#default) }
                };
            } else {
                return Err(option.error("expected `secret` or `default = …`"));
            }
            Ok(())
        })?;
    }
    Ok((described, quote!(#ident: #as_field::read(_arguments, #name)?)))
}

/// The first paragraph of the doc comment, on one line.
fn documentation(attributes: &[Attribute]) -> String {
    let line = |attribute: &Attribute| match &attribute.meta {
        Meta::NameValue(pair) if pair.path.is_ident("doc") => match &pair.value {
            Expr::Lit(syn::ExprLit { lit: Lit::Str(text), .. }) => Some(text.value().trim().into()),
            _ => None,
        },
        _ => None,
    };
    let lines = attributes.iter().filter_map(line).take_while(|line: &String| !line.is_empty());
    lines.collect::<Vec<_>>().join(" ")
}
