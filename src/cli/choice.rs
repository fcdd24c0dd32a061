//! Lets a flag take one of an enum's variants, without the enum knowing of clap.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use strum::{EnumMessage, VariantArray};

/// Makes the parser of a flag whose values are the strum names of `T`. The doc comment of each
/// variant is its help.
pub fn choice<T>() -> impl TypedValueParser<Value = T>
where
    T: VariantArray + EnumMessage + Copy + Into<&'static str> + Send + Sync,
{
    let name = |variant: &T| -> &'static str { (*variant).into() };
    let values = T::VARIANTS.iter().map(move |variant| {
        let value = PossibleValue::new(name(variant));
        match variant.get_documentation() {
            Some(help) => value.help(help.trim().trim_end_matches('.').replace('\n', " ")),
            None => value,
        }
    });
    PossibleValuesParser::new(values).map(move |text| {
        let found = T::VARIANTS.iter().find(|variant| name(variant).eq_ignore_ascii_case(&text));
        *found.expect("clap has checked the value")
    })
}
