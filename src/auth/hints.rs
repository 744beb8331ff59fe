//! Entra's numbered errors, as what to do about them.

const FIXES: &[(&[u32], &str)] = &[
    (
        &[50011],
        "In the app registration, open Authentication, add the platform \"Mobile and desktop \
         applications\" and give it the redirect URI http://localhost.",
    ),
    (
        &[7000218],
        "Entra takes the app for a web app. Register http://localhost under \"Mobile and desktop \
         applications\", and for device codes turn on \"Allow public client flows\".",
    ),
    (
        &[700025],
        "This app is a public client and takes no secret. Remove BC_CLIENT_SECRET and sign in as \
         a user.",
    ),
    (
        &[700016],
        "This tenant does not know the client ID. Check both IDs on the app registration's \
         Overview page, and that an administrator has consented to the app.",
    ),
    (
        &[90002, 900023],
        "Entra does not know this tenant. Check the tenant ID.",
    ),
    (
        &[50194],
        "The app belongs to one tenant. Give that tenant's ID instead of common or organizations.",
    ),
    (
        &[65001, 90094, 65004],
        "The app lacks consent. Ask an administrator to choose \"Grant admin consent\" on its API \
         permissions page.",
    ),
    (
        &[650057],
        "Add the delegated permission Financials.ReadWrite.All of Dynamics 365 Business Central \
         to the app registration.",
    ),
    (
        &[500011, 650052],
        "This tenant has no Business Central. Check the tenant ID and the subscription.",
    ),
    (
        &[70011, 9010010],
        "Entra refuses the scope. Unset BC_TOKEN_SCOPE, or make it name one resource.",
    ),
    (
        &[50020],
        "This account is not in the tenant. Sign in with another, or have it invited as a guest.",
    ),
    (
        &[50105],
        "This account is not assigned to the app. Ask an administrator to assign it under \
         Enterprise applications.",
    ),
    (
        &[50076, 50078, 50079],
        "Multi-factor authentication is needed. Sign in again in the browser and complete it.",
    ),
    (
        &[53000, 53003],
        "A Conditional Access rule blocks this sign-in. Use a device that your company manages, \
         or ask an administrator.",
    ),
    (
        &[530035],
        "The tenant's security defaults block device codes. Sign in with the browser: set \
         BC_AUTH_MODE=interactive.",
    ),
    (
        &[700027],
        "Entra does not know the certificate, or it has expired. Upload it under \"Certificates & \
         secrets\" in the app registration.",
    ),
    (
        &[700024],
        "Entra finds the certificate's assertion too old or too new. Set this computer's clock.",
    ),
    (
        &[70043, 70044],
        "Your company asks for a new sign-in at set times. Sign in again.",
    ),
    (
        &[70008, 700082, 50173],
        "The saved sign-in has expired or was revoked. Sign in again.",
    ),
    (
        &[54005, 501481],
        "The sign-in was interrupted or its link was used twice. Start it again.",
    ),
    (
        &[7000215],
        "The client secret is wrong. Set BC_CLIENT_SECRET to the secret's Value, not its ID.",
    ),
    (
        &[7000222],
        "The client secret has expired. Create a new one and set BC_CLIENT_SECRET to its Value.",
    ),
    (
        &[50196],
        "Entra saw too many requests in a row. Wait a minute, then try again.",
    ),
    (
        &[70019, 70020],
        "The code expired before it was entered. Start the sign-in again.",
    ),
];

/// The number after `AADSTS` in the description of an error.
pub fn number(description: &str) -> Option<u32> {
    let (_, rest) = description.split_once("AADSTS")?;
    let digits: String = rest.chars().take_while(char::is_ascii_digit).collect();
    digits.parse().ok()
}

pub fn fix(number: u32) -> Option<&'static str> {
    FIXES
        .iter()
        .find(|(numbers, _)| numbers.contains(&number))
        .map(|(_, fix)| *fix)
}
