import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import {
  button,
  card,
  events,
  expectInEffect,
  expectRoles,
  field,
  goTo,
  link,
  open,
  row,
  saveWithImpact,
  title,
} from "../pages/parts.ts";
import { fillRule } from "../pages/rule-editor.ts";
import { answerProvider, expectSignedOut, signIn } from "../pages/sign-in.ts";

test.describe("with a recheck every second", () => {
  test.use({ corpSettings: { recheckSeconds: 1 } });

  test("a group that is removed at the provider is gone without a new sign-in", async ({ ada, ben, corp }) => {
    await expectRoles(ben, ["developer", "member"]);

    corp.setAccount("ben", { groups: ["ops"] });

    await expect(async () => {
      await ben.reload();
      expect(await card(ben, "What you hold").innerText()).not.toContain("developer");
    }).toPass({ timeout: 30_000 });
    await expectRoles(ben, ["member"]);
    expect(corp.refreshes).toBeGreaterThan(0);
    await ada.goto("/admin/audit?type=access&person=ben");
    await expect(events(ada).first()).toContainText(/Lost.*role developer.*At a recheck/);
  });

  test("the session ends when the provider refuses its refresh token", async ({ ben, corp }) => {
    await expectRoles(ben, ["developer", "member"]);

    await corp.removeAccount("ben");

    await expect(async () => {
      await ben.reload();
      expect(await title(ben).innerText()).toBe("Sign in to Corp SSO");
    }).toPass({ timeout: 30_000 });
    expect((await ben.request.get("/api/v1/me")).status()).toBe(401);
  });

  test("an admin sees a lapsed session, and ends it", async ({ ada, ben, corp }) => {
    await corp.forgetRefreshTokens();
    await expect.poll(async () => (await ben.request.get("/api/v1/me")).status()).toBe(401);

    await open(ada, "users", "Ben Sample");
    await button(row(card(ada, "Sessions"), "Lapsed"), "End").click();

    await expect(card(ada, "Sessions")).toContainText("Not signed in anywhere.");
    await expectSignedOut(ben);
  });

  test("a token that runs out costs no click, from a link or a form", alsoWithoutJs, async ({ ada, corp }) => {
    const steps = [
      { act: () => ada.goto("/admin/roles"), ends: "/admin/roles" },
      { act: () => goTo(ada, "Users"), ends: "/admin/users" },
      { act: () => ada.getByRole("searchbox").press("Enter"), ends: /\/admin\/users\?q=/ },
    ];
    for (const { act, ends } of steps) {
      await corp.forgetRefreshTokens();
      const before = corp.idToken;
      await ada.waitForTimeout(1100);

      await act();

      await expect(ada).toHaveURL(ends);
      expect(corp.idToken).not.toBe(before);
    }
    await ada.goto("/admin/audit?type=session");
    await expect(events(ada).first()).toContainText("goes on if the person comes back");
  });
});

test("signing out goes on to the provider, and comes back", alsoWithoutJs, async ({ ben }) => {
  await button(ben, "Sign out").click();
  await expect(title(ben)).toHaveText("Sign out of Corp SSO?");
  await button(ben, "Yes, sign out").click();
  await expect(title(ben)).toHaveText("You are signed out");

  await expectSignedOut(ben);
  await link(ben, "Continue with Corp SSO").click();
  await expect(title(ben)).toHaveText("Sign in to Corp SSO");
});

test("a back-channel logout ends that session and no other", async ({ ada, corp, anotherBrowser }) => {
  const laptop = await anotherBrowser();
  await signIn(laptop, corp, "ada");
  await expect(row(card(laptop, "Your sessions"), "Chrome")).toHaveCount(2);

  await laptop.goto(`${corp.issuer}/session/end`);
  await button(laptop, "Yes, sign out").click();
  await expect(title(laptop)).toHaveText("Signed out of Corp SSO");

  await expectSignedOut(laptop);
  await ada.goto("/admin/audit?type=session");
  await expect(events(ada)).toContainText(["The provider sent a back-channel logout."]);
});

test("only a forced fresh sign-in makes the provider ask again", async ({ ada, ben, corp }) => {
  await open(ada, "users", "Ben Sample");
  await button(row(card(ada, "Sessions"), "Chrome"), "End").click();
  await expect(card(ada, "Sessions")).toContainText("Not signed in anywhere.");
  await expectSignedOut(ben);
  await link(ben, "Continue with Corp SSO").click();
  await expect(title(ben)).toHaveText("Your access");

  await link(ada, "Force fresh sign-in").click();
  await button(ada, "Force fresh sign-in").click();
  await expect(card(ada, "Identity")).toContainText("Fresh sign-in required");
  await expectSignedOut(ben);
  await link(ben, "Continue with Corp SSO").click();
  await answerProvider(ben, corp, "ben");
  await expectRoles(ben, ["developer", "member"]);
});

test("a disabled user is signed out and refused, until enabled", async ({ ada, ben }) => {
  await open(ada, "users", "Ben Sample");
  await link(ada, "Disable").click();
  await button(ada, "Disable user").click();
  await expectInEffect(ada);
  await expectSignedOut(ben);
  await link(ben, "Continue with Corp SSO").click();
  await expect(ben.getByText("Your account has been disabled.")).toBeVisible();

  await link(ada, "Enable").click();
  await button(ada, "Enable user").click();
  await expectInEffect(ada);
  await ben.goto("/auth/login/corp");
  await expectRoles(ben, ["developer", "member"]);
});

test(
  "a rule that asks for MFA gives its role to that browser only",
  alsoWithoutJs,
  async ({ ada, ben, corp, anotherBrowser }) => {
    await ada.goto("/admin/mappings/new");
    await fillRule(ada, { provider: "Corp SSO", path: "groups", value: "ops", target: "deployer" });
    await field(ada, "Only when signed in with MFA").check();
    await saveWithImpact(ada, "Save rule", [/Ben Sample/]);

    corp.amr = ["pwd", "mfa"];
    const laptop = await anotherBrowser();
    await signIn(laptop, corp, "ben");

    await expectRoles(laptop, ["deployer", "developer", "member"]);
    await expectRoles(ben, ["developer", "member"]);
    await open(ada, "users", "Ben Sample");
    await expect(card(ada, "Holds now")).toContainText("by how the person signs in: deployer.");
    await expect(card(ada, "Why")).toContainText("Depends on the sign-in");
    await expect(row(card(ada, "Sessions"), "Does not hold deployer")).toHaveCount(1);
    await ada.goto("/admin/mappings");
    await ada.getByRole("link", { name: "signed in with MFA" }).click();
    await expect(field(ada, "Only when signed in with MFA")).toBeChecked();
    await field(ada, "Only when signed in with MFA").uncheck();
    if (test.info().project.use.javaScriptEnabled === false) await button(ada, "Save rule").click();
    await expect(ada.getByText("Access changes in some sessions.")).toBeVisible();
  },
);

test("a page that leads back to a used callback leads on to where the person was going", async ({ page, corp }) => {
  const callback = page.waitForRequest(/\/auth\/callback\/corp/);
  await signIn(page, corp, "ben");

  await page.goto("/sign-in");
  await page.evaluate((address) => location.assign(address), (await callback).url());

  await expect(title(page)).toHaveText("Your access");
});
