//! The curves of several datasets, with their points.

use formats::{Dataset, Domain};

use super::measured::Measured;
use super::options::CurveOptions;
use super::records::{self, Pair};
use super::spectra;
use crate::error::{Error, Result, require};

/// The most curves in one call.
const MAX_CURVES: usize = 1000;

/// The frequency responses that `datasets` hold, or else those of their records. There is at least
/// one.
pub(super) fn curves(
    datasets: &[Dataset],
    options: &CurveOptions,
    warnings: &mut Vec<String>,
) -> Result<Vec<Measured>> {
    require(!datasets.is_empty(), "there is no measurement")?;
    require(
        options.block.is_none_or(|block| block.si() > 0.0),
        "--block must be positive",
    )?;
    let has_spectra = |dataset: &Dataset| {
        dataset
            .channels
            .iter()
            .any(|channel| channel.abscissa.domain == Domain::Frequency)
    };
    let mut curves = spectra::curves(datasets, &options.response, warnings)?;
    let mut pairs: Vec<Pair> = Vec::new();
    // Analysers save a record beside the curves that were made from it.
    if curves.is_empty() || options.force.is_some() {
        curves.clear();
        for dataset in datasets {
            let mut complex = dataset
                .channels
                .iter()
                .filter(|channel| channel.imaginary.is_some());
            if let Some(channel) = complex.find(|it| it.abscissa.domain == Domain::Other) {
                return Err(dataset
                    .error(format!(
                        "`{}` is complex but has no frequencies; give the step between its lines, \
                         as in --frequency-step \"2 Hz\"",
                        channel.name
                    ))
                    .into());
            }
            if has_spectra(dataset)
                && !dataset
                    .channels
                    .iter()
                    .any(|channel| channel.abscissa.domain == Domain::Time)
            {
                return Err(dataset
                    .error(format!(
                        "there is no frequency response with a phase among {}; name the columns \
                         `real` and `imaginary`, or `magnitude` and `phase`, in the file or as in \
                         --columns \"frequency [Hz],real [m/N],imaginary [m/N]\"",
                        dataset.names()
                    ))
                    .into());
            }
            pairs.extend(records::pairs(dataset, options)?);
        }
    } else if let Some(unused) = datasets.iter().find(|dataset| !has_spectra(dataset)) {
        warnings.push(format!(
            "{}: left out, since the other files hold frequency responses and this one \
                     does not",
            unused.path.display()
        ));
    }

    let names: Vec<&str> = curves
        .iter()
        .map(|curve| curve.name.as_str())
        .chain(pairs.iter().map(|pair| pair.name.as_str()))
        .collect();
    if names.len() > MAX_CURVES {
        return Err(Error::input(format!(
            "there are {} curves and the limit is {MAX_CURVES}",
            names.len()
        )));
    }
    // One point serves several records if they are repeats, but never two channels of one.
    let repeats =
        options.points.len() == 1 && curves.is_empty() && pairs.iter().all(|pair| pair.alone);
    if !options.points.is_empty() && options.points.len() != names.len() && !repeats {
        return Err(Error::input(format!(
            "--points lists {}, and needs one for each of the {} curves: {}",
            options.points.len(),
            names.len(),
            names[..names.len().min(20)].join(", ")
        )));
    }
    let links = curves
        .iter_mut()
        .map(|curve| &mut curve.link)
        .chain(pairs.iter_mut().map(|pair| &mut pair.link));
    links
        .zip(options.points.iter().cycle())
        .for_each(|(link, given)| *link = Some(given.clone()));
    curves.extend(records::curves(&pairs, options, warnings)?);
    Ok(curves)
}
