// Other kinds of client: a single-page app on `oidc-client-ts`, a command-line tool, and one that takes a POST.
import { join } from "node:path";
import type { Page } from "@playwright/test";
import type * as Oidc from "oidc-client-ts";
import * as client from "openid-client";
import { alsoWithoutJs, discover, expect, RelyingParty, test } from "../fixtures/relying-party.ts";
import { withSampleSite } from "../fixtures/sample-site.ts";
import { button, title } from "../pages/parts.ts";
import { answerProvider, expectSignedOut } from "../pages/sign-in.ts";

declare const oidc: typeof Oidc;
declare const window: Window & { users: Oidc.UserManager };

const LIBRARY = join(import.meta.dirname, "../node_modules/oidc-client-ts/dist/browser/oidc-client-ts.js");

async function startApp(page: Page, settings: Oidc.UserManagerSettings): Promise<void> {
  await expect(title(page)).toHaveText("Sample wiki");
  await page.addScriptTag({ path: LIBRARY });
  await page.evaluate((settings) => {
    window.users = new oidc.UserManager(settings);
  }, settings);
}

test("a single-page app signs in, refreshes and signs out, from its own origin", ({
  page,
  corp,
  api,
  rolecall,
  watchdog,
}) =>
  withSampleSite(async ({ port }) => {
    // Under this name the page is a secure context, which the library needs for PKCE.
    const url = `http://localhost:${port}`;
    watchdog.allow(url);
    const { client_id } = await api.application({ recipe: "spa", homepage_uri: url });
    const settings = {
      authority: rolecall.url,
      client_id,
      redirect_uri: `${url}/callback`,
      post_logout_redirect_uri: `${url}/`,
      scope: "openid profile email roles",
      loadUserInfo: true,
      revokeTokensOnSignout: true,
    };

    await page.goto(url);
    await startApp(page, settings);
    await page.evaluate(() => void window.users.signinRedirect());
    await answerProvider(page, corp, "ben");
    await startApp(page, settings);
    const profile = await page.evaluate(async () => (await window.users.signinCallback())?.profile);
    expect(profile).toMatchObject({ email: "ben@example.com", roles: ["developer", "member"] });
    expect(await page.evaluate(async () => (await window.users.metadataService.getSigningKeys())?.length)).toBe(1);

    corp.setAccount("ben", { groups: ["ops"] });
    const twiceAtOnce = () => Promise.all([1, 2].map(async () => (await window.users.signinSilent())?.profile.roles));
    expect(await page.evaluate(twiceAtOnce)).toEqual([["member"], ["member"]]);
    expect(await page.evaluate(twiceAtOnce)).toEqual([["member"], ["member"]]);

    await page.evaluate(() => void window.users.signoutRedirect());
    await button(page, "Yes, sign out").click();
    await expect(page).toHaveURL(`${url}/`);
    await expectSignedOut(page);
  }));

test("a command-line tool gets its code on whichever port is free", async ({ ben, api, rolecall, watchdog }) => {
  const settings = { token_endpoint_auth_method: "none", redirect_uris: ["http://127.0.0.1/callback"] };
  const config = await discover(rolecall.url, (await api.application(settings)).client_id);

  for (const _run of [1, 2]) {
    await withSampleSite(async ({ port }) => {
      const tool = new RelyingParty(config, `http://127.0.0.1:${port}`);
      watchdog.allow(tool.url);
      const tokens = await tool.refresh(await tool.signIn(ben));
      expect(await tool.userinfo(tokens)).toMatchObject({ roles: ["developer", "member"] });
      await expect(tool.introspect(tokens.access_token)).rejects.toMatchObject({ status: 401 });

      await client.tokenRevocation(config, tokens.refresh_token ?? "");
      await expect(tool.refresh(tokens)).rejects.toMatchObject({ error: "invalid_grant" });
    });
  }
});

test(
  "with form_post, the browser posts the code",
  alsoWithoutJs,
  ({ page, corp, api, rolecall, watchdog, javaScriptEnabled }) =>
    withSampleSite(async ({ port, requests }) => {
      const redirect_uri = `http://wiki.example.test:${port}/signin-oidc`;
      watchdog.allow(new URL(redirect_uri).origin);
      const { client_id, client_secret } = await api.application({ redirect_uris: [redirect_uri] });
      const [config, verifier] = [
        await discover(rolecall.url, client_id, client_secret),
        client.randomPKCECodeVerifier(),
      ];
      const pkce = { code_challenge: await client.calculatePKCECodeChallenge(verifier), code_challenge_method: "S256" };
      const state = `"><script>é&amp;`;

      const asked = { redirect_uri, scope: "openid roles", response_mode: "form_post", state, ...pkce };
      await page.goto(client.buildAuthorizationUrl(config, asked).href);
      await answerProvider(page, corp, "ben");
      if (!javaScriptEnabled) await button(page, "Continue").click();

      await expect(title(page)).toHaveText("Sample wiki");
      expect(requests).toMatchObject([{ method: "POST", url: "/signin-oidc", headers: { origin: rolecall.url } }]);
      const headers = { "content-type": requests[0]?.headers["content-type"] ?? "" };
      const posted = new Request(redirect_uri, { method: "POST", headers, body: requests[0]?.body });
      const tokens = await client.authorizationCodeGrant(config, posted, {
        pkceCodeVerifier: verifier,
        expectedState: state,
      });
      expect(tokens.claims()?.roles).toEqual(["developer", "member"]);
    }),
);
