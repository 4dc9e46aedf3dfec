//! Presets. One only supplies defaults for a provider's fields; no other code asks which preset a provider has,
//! except to choose the wording of advice.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Preset {
    pub id: String,
    pub name: String,
    pub issuer_example: String,
    /// What to set at the provider.
    pub advice: String,
    defaults: Map<String, Value>,
    sample: Map<String, Value>,
}

static PRESETS: LazyLock<Vec<Preset>> =
    LazyLock::new(|| serde_json::from_str(include_str!("presets.json")).expect("presets.json fits `Preset`"));

/// Microsoft's sign-in hosts outside the global cloud, and the Graph that goes with each.
const NATIONAL_GRAPHS: [(&str, &str); 3] = [
    ("https://login.microsoftonline.us/", "https://graph.microsoft.us"),
    ("https://login.partner.microsoftonline.cn/", "https://microsoftgraph.chinacloudapi.cn"),
    ("https://login.chinacloudapi.cn/", "https://microsoftgraph.chinacloudapi.cn"),
];

impl Preset {
    pub fn all() -> &'static [Self] {
        &PRESETS
    }

    pub fn find(id: &str) -> Option<&'static Self> {
        PRESETS.iter().find(|preset| preset.id == id)
    }

    pub fn generic() -> &'static Self {
        &PRESETS[0]
    }

    /// A value for every optional field of a provider.
    pub fn defaults(&self, issuer: &str, client_id: &str) -> Map<String, Value> {
        let mut fields = object(json!({
            "preset": self.id,
            "scopes": ["openid", "profile", "email"],
            "algorithms": ["RS256", "ES256"],
            "groupClaimPaths": ["groups"],
            "stripPrefix": null,
            "userinfo": true,
            "requireVerifiedEmail": true,
            "emailVerifiedClaim": "email_verified",
            "sync": "reconcile",
            "strict": false,
            "defaultRoles": ["member"],
            "extraAudiences": [],
            "allowedTenants": [],
            "graphUrl": null,
            "recheckSeconds": 300,
            "acceptBearer": false,
            "enabled": true,
            "clientAuth": "auto",
            "signOut": "standard",
            "schemelessIssuer": false,
            "authorizeParams": {},
            "discoveryUrl": null,
            "clientCertificate": null,
            "clientKeyId": null,
            "issuerAsAudience": false,
            "accessTokenClaims": false,
            "trustEmail": false,
            "cloudIdentityUrl": null,
            "maxClaimAgeDays": null,
        }));
        fields.extend(self.defaults.clone());
        for path in fields["groupClaimPaths"].as_array_mut().into_iter().flatten() {
            *path = path.as_str().unwrap_or_default().replace("{clientId}", &json!(client_id).to_string()).into();
        }
        let national = NATIONAL_GRAPHS.iter().find(|(host, _)| issuer.starts_with(host));
        if let Some((_, graph)) = national.filter(|_| !fields["graphUrl"].is_null()) {
            fields["graphUrl"] = json!(graph);
        }
        fields
    }

    /// Claims for a made-up person, shaped as this provider sends them.
    pub fn sample_claims(&self) -> Value {
        let mut claims = object(
            json!({"sub": "sample", "name": "Sample Person", "email": "sample@example.com", "email_verified": true}),
        );
        claims.extend(self.sample.clone());
        claims.retain(|_, claim| !claim.is_null());
        claims.into()
    }
}

fn object(value: Value) -> Map<String, Value> {
    if let Value::Object(members) = value { members } else { Map::new() }
}
