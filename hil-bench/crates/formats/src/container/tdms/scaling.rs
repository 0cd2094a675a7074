//! The scales that turn the raw values of a converter into volts, and volts into a quantity.

use super::layout::Index;
use super::object::Object;

/// The most scales in a chain, and the most coefficients of one.
const MAX_SCALES: usize = 16;
const MAX_COEFFICIENTS: usize = 32;

/// Scales `values` as the first of the channel, its group and the file that has scales says. The
/// error says why the channel is not read: its raw values would pass for measured ones.
pub(super) fn apply<'a>(
    mut owners: impl Iterator<Item = &'a Object>,
    index: &Index,
    values: &mut [f64],
) -> Result<(), String> {
    if index.daqmx.as_ref().is_some_and(|daqmx| daqmx.sources > 1) {
        return Err("a DAQmx channel made of several raw ones; log it scaled".into());
    }
    let found = owners.find_map(|owner| Some((owner, last_scale(owner)?)));
    let Some((owner, mut scale)) = found else {
        return Ok(());
    };
    if owner.text("NI_Scaling_Status") == Some("scaled") {
        return Ok(());
    }
    // The last scale gives the result, and each names the one that feeds it. A scale without a
    // type is the raw value.
    let mut polynomials = Vec::new();
    while let Some(kind) = owner.text(&format!("NI_Scale[{scale}]_Scale_Type")) {
        let number = |name: &str| owner.number(&format!("NI_Scale[{scale}]_{kind}_{name}"));
        let coefficients: Option<Vec<f64>> = match kind {
            _ if polynomials.len() == MAX_SCALES => None,
            "Linear" => ["Y_Intercept", "Slope"].into_iter().map(number).collect(),
            "Polynomial" => {
                let count = number("Coefficients_Size").map_or(4, |count| count as usize);
                let powers = 0..count.min(MAX_COEFFICIENTS + 1);
                let all: Option<Vec<f64>> =
                    (powers.map(|power| number(&format!("Coefficients[{power}]")))).collect();
                all.filter(|all| all.len() <= MAX_COEFFICIENTS)
            }
            "AdvancedAPI" => Some(vec![0.0, 1.0]),
            _ => None,
        };
        polynomials.push(coefficients.ok_or_else(|| {
            format!("raw values with a scale of the type {kind}; log or export them scaled")
        })?);
        scale = number("Input_Source").map_or(usize::MAX, |source| match source < 0.0 {
            true => usize::MAX,
            false => source as usize,
        });
    }
    for coefficients in polynomials.iter().rev() {
        for value in values.iter_mut() {
            *value = (coefficients.iter().rev()).fold(0.0, |sum, next| sum * *value + next);
        }
    }
    Ok(())
}

fn last_scale(owner: &Object) -> Option<usize> {
    let has_type = |scale: &usize| (owner.text(&format!("NI_Scale[{scale}]_Scale_Type"))).is_some();
    match owner.number("NI_Number_Of_Scales") {
        Some(count) => (count as usize).checked_sub(1),
        None => (0..MAX_SCALES).rfind(has_type),
    }
}
