// biome-ignore-all lint/suspicious/noTemplateCurlyInString: claim mappings are written that way.
// Rolecall as the OpenID provider of an application that is built on `openid-client`.
import * as client from "openid-client";
import { alsoWithoutJs, discover, expect, RelyingParty, test } from "../fixtures/relying-party.ts";
import { button, expectRoles, link, title } from "../pages/parts.ts";
import { answerProvider, expectSignedOut } from "../pages/sign-in.ts";

/** A JWT's header or payload, unverified. */
function read(token: string | undefined, part: "header" | "payload") {
  return JSON.parse(Buffer.from(token?.split(".")[part === "header" ? 0 : 1] ?? "", "base64url").toString());
}

test("a group is removed at the provider, and the next refresh lacks the role", async ({ page, corp, wiki }) => {
  const first = await wiki.signIn(page, {}, () => answerProvider(page, corp, "ben"));
  const before = {
    name: "Ben Sample",
    email: "ben@example.com",
    groups: ["authenticated", "engineering"],
    roles: ["developer", "member"],
  };
  expect(first.claims()).toMatchObject(before);
  expect(await wiki.userinfo(first)).toMatchObject(before);

  corp.setAccount("ben", { groups: ["ops"] });
  const second = await wiki.refresh(first);

  const after = { sub: first.claims()?.sub, groups: ["authenticated"], roles: ["member"] };
  expect(second.claims()).toMatchObject(after);
  expect(read(second.access_token, "payload")).toMatchObject(after);
  expect(await wiki.userinfo(first)).toMatchObject(after);
  expect(corp.refreshes).toBe(1);

  await corp.removeAccount("ben");
  await expect(wiki.refresh(second)).rejects.toMatchObject({ error: "invalid_grant" });
});

test("mapped claims follow the scopes and the person's app mappings", async ({ ben, wiki, api, registration }) => {
  await api.send("PUT", `applications/${registration.id}`, {
    claim_mappings: [
      { claim: "tenant", value: "sample" },
      { claim: "login", value: "${email}" },
      { claim: "space", value: "${space}" },
      { claim: "can", value: "${permissions}", required_scope: "roles" },
    ],
  });
  const assign = async (value: string) => {
    const mapping = { application_id: registration.id, variable_name: "space", value };
    const { id } = await (await api.send("POST", "app-mappings", mapping)).json();
    await api.send("POST", "groups/engineering/app-mappings", { mapping_id: id });
  };

  const narrow = await wiki.signIn(ben, { scope: "openid unheard-of" });
  expect(narrow.scope).toBe("openid");
  expect(narrow.claims()).toMatchObject({ tenant: "sample", login: "ben@example.com" });
  for (const claim of ["space", "can", "roles", "groups", "email"]) expect(narrow.claims()).not.toHaveProperty(claim);

  await assign("handbook");
  const wide = await wiki.signIn(ben);
  for (const claims of [wide.claims(), read(wide.access_token, "payload"), await wiki.userinfo(wide)]) {
    expect(claims).toMatchObject({
      tenant: "sample",
      login: "ben@example.com",
      space: "handbook",
      can: ["repo:write"],
    });
  }

  await assign("runbooks");
  expect((await wiki.refresh(wide)).claims()?.space).toEqual(["handbook", "runbooks"]);
});

test("tokens are active until they are revoked, or a refresh token is used twice", async ({ ben, wiki }) => {
  const [revoked, reused] = [await wiki.signIn(ben), await wiki.signIn(ben)];
  const active = { active: true, sub: revoked.claims()?.sub, roles: ["developer", "member"] };
  expect(await wiki.introspect(revoked.access_token)).toMatchObject(active);
  expect(await wiki.introspect(revoked.refresh_token)).toMatchObject(active);

  await client.tokenRevocation(wiki.config, revoked.refresh_token ?? "");
  expect(await wiki.introspect(revoked.access_token)).toEqual({ active: false });
  await expect(wiki.userinfo(revoked)).rejects.toMatchObject({ cause: [{ parameters: { error: "invalid_token" } }] });
  await expect(wiki.refresh(revoked)).rejects.toMatchObject({ error: "invalid_grant" });

  const successor = await wiki.refresh(reused);
  expect(await wiki.introspect(successor.access_token)).toMatchObject(active);
  await wiki.refresh(successor);
  await expect(wiki.refresh(reused)).rejects.toMatchObject({ error: "invalid_grant" });
  expect(await wiki.introspect(successor.access_token)).toEqual({ active: false });
  await expect(wiki.refresh(successor)).rejects.toMatchObject({ error: "invalid_grant" });
});

test("with a hint, signing out goes through the provider and back to the application", async ({ ben, wiki }) => {
  const tokens = await wiki.signIn(ben);
  const parameters = { id_token_hint: tokens.id_token ?? "", post_logout_redirect_uri: `${wiki.url}/bye`, state: "s1" };

  await ben.goto(client.buildEndSessionUrl(wiki.config, parameters).href);
  await expect(title(ben)).toHaveText("Sign out of Corp SSO?");
  await button(ben, "Yes, sign out").click();

  await expect(ben).toHaveURL(`${wiki.url}/bye?state=s1`);
  await expect(wiki.refresh(tokens)).rejects.toMatchObject({ error: "invalid_grant" });
  await expectSignedOut(ben);
  await link(ben, "Continue with Corp SSO").click();
  await expect(title(ben)).toHaveText("Sign in to Corp SSO");
});

test("without a hint, the person is asked before being signed out", alsoWithoutJs, async ({ ben, wiki }) => {
  const tokens = await wiki.signIn(ben);
  const { href } = client.buildEndSessionUrl(wiki.config, { post_logout_redirect_uri: `${wiki.url}/bye`, state: "s2" });

  await ben.goto(href);
  await link(ben, "Stay signed in").click();
  await expectRoles(ben, ["developer", "member"]);

  await ben.goto(href);
  await expect(title(ben)).toHaveText("Sign out?");
  await button(ben, "Sign out").click();
  await button(ben, "Yes, sign out").click();

  await expect(ben).toHaveURL(`${wiki.url}/bye?state=s2`);
  expect(await wiki.introspect(tokens.access_token)).toEqual({ active: false });
  await expectSignedOut(ben);
});

test("prompt=none never asks, and prompt=login and max_age make the provider ask", async ({ page, corp, wiki }) => {
  const asked = () => answerProvider(page, corp, "ben");
  await expect(wiki.signIn(page, { prompt: "none" })).rejects.toMatchObject({ error: "login_required" });
  const first = await wiki.signIn(page, {}, asked);
  expect((await wiki.signIn(page, { prompt: "none" })).claims()?.sub).toBe(first.claims()?.sub);

  const before = Math.floor(Date.now() / 1000);
  const authTime = (await wiki.signIn(page, { prompt: "login" }, asked)).claims()?.auth_time ?? 0;
  expect(authTime).toBeGreaterThanOrEqual(before);
  expect((await wiki.signIn(page, { max_age: "3600" })).claims()?.auth_time).toBe(authTime);

  await expect.poll(() => Date.now() / 1000 - authTime, "the age of the sign-in").toBeGreaterThan(2);
  await expect(wiki.signIn(page, { max_age: "1", prompt: "none" })).rejects.toMatchObject({ error: "login_required" });
  expect((await wiki.signIn(page, { max_age: "1" }, asked)).claims()?.auth_time).toBeGreaterThan(authTime);
});

test("a rotated key's tokens work until it is deleted", async ({ ben, wiki, api, rolecall, registration }) => {
  const published = async () => {
    const { keys } = await (await fetch(wiki.config.serverMetadata().jwks_uri ?? "")).json();
    return keys.map(({ kid }: { kid: string }) => kid).sort();
  };
  const old = await wiki.signIn(ben);
  const oldKey = read(old.id_token, "header").kid;

  await api.send("POST", "admin/signing-keys");

  // `openid-client` fetches the keys at most once a minute, so this one starts without any.
  const config = await discover(rolecall.url, registration.client_id, registration.client_secret);
  const fresh = await new RelyingParty(config, wiki.url).refresh(old);
  const newKey = read(fresh.id_token, "header").kid;
  expect(newKey).not.toBe(oldKey);
  expect(await published()).toEqual([oldKey, newKey].sort());
  expect(await wiki.introspect(old.access_token)).toMatchObject({ active: true });

  await api.send("DELETE", `admin/signing-keys/${oldKey}`);
  expect(await published()).toEqual([newKey]);
  expect(await wiki.introspect(old.access_token)).toEqual({ active: false });
  expect(await wiki.introspect(fresh.access_token)).toMatchObject({ active: true });
});
