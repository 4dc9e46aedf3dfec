// `oidc-provider` judges how Rolecall authenticates as a client.
import { generateKeyPairSync } from "node:crypto";
import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import { expectAccessible } from "../pages/accessibility.ts";
import { button, expectRoles, field, item, title } from "../pages/parts.ts";
import { signIn } from "../pages/sign-in.ts";

const KEYS = [
  { name: "RSA in PKCS #1", pair: generateKeyPairSync("rsa", { modulusLength: 2048 }), type: "pkcs1" },
  { name: "P-256 in SEC 1", pair: generateKeyPairSync("ec", { namedCurve: "P-256" }), type: "sec1" },
  { name: "Ed25519 in PKCS #8", pair: generateKeyPairSync("ed25519"), type: "pkcs8" },
] as const;

function registered({ pair }: (typeof KEYS)[number]) {
  const keys = [{ ...pair.publicKey.export({ format: "jwk" }), kid: "sample" }];
  return { token_endpoint_auth_method: "private_key_jwt", jwks: { keys } } as const;
}

const pem = ({ pair, type }: (typeof KEYS)[number]) => String(pair.privateKey.export({ format: "pem", type }));

for (const key of KEYS) {
  test(`a key, ${key.name}, signs in and refreshes`, async ({ page, api, startProvider }) => {
    const partner = await startProvider("partner", "Partner SSO", registered(key));
    const withKey = { clientAuth: "private_key_jwt", clientSecret: null, clientKey: pem(key), recheckSeconds: 1 };
    await api.create("oidc/providers", { ...partner.settings, ...withKey });
    partner.setAccount("cat");

    await signIn(page, partner, "cat");

    await expect(async () => {
      await expectRoles(page, ["member"]);
      expect(partner.refreshes).toBeGreaterThan(1);
    }).toPass({ timeout: 30_000 });
  });
}

test("a key is entered in the console, tested, and never shown", alsoWithoutJs, async ({ ada, startProvider }) => {
  const [right, wrong] = KEYS;
  const partner = await startProvider("sso", "Partner SSO", registered(right));
  await ada.goto("/admin/providers/new?preset=generic");
  await field(ada, "Client ID").fill(partner.clientId);
  await ada.getByText("Private key, public client or discovery address").click();
  await field(ada, "Client authentication").selectOption("private_key_jwt");
  await field(ada, "Key ID").fill("sample");
  for (const name of ["Private key", "Certificate"]) await field(ada, name).fill(pem(wrong));
  await button(ada, "Add provider").click();
  await expect(field(ada, "Issuer")).toHaveAttribute("aria-invalid", "true");
  expect(await ada.content()).not.toContain("PRIVATE KEY");
  if (test.info().project.use.javaScriptEnabled !== false) await expectAccessible(ada);

  await field(ada, "Issuer").fill(partner.issuer);
  await button(ada, "Add provider").click();
  await expect(title(ada)).toHaveText("Single sign-on");
  await button(ada, "Test connection").click();
  await expect(item(ada, "invalid_client").last()).toContainText("Private key");

  await ada.getByText("Private key, public client or discovery address").click();
  await field(ada, "Private key").fill(pem(right));
  await button(ada, "Save provider").click();
  await button(ada, "Test connection").click();
  await expect(ada.getByText("had no objection to the client")).toBeVisible();
});

test("a public client signs in with PKCE alone", async ({ page, api, startProvider }) => {
  const partner = await startProvider("partner", "Partner SSO", { token_endpoint_auth_method: "none" });
  await api.create("oidc/providers", { ...partner.settings, clientAuth: "none", clientSecret: null });
  partner.setAccount("cat");

  await signIn(page, partner, "cat");

  await expectRoles(page, ["member"]);
});
