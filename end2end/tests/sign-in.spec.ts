import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import { expectRoles, fact, link, row, title } from "../pages/parts.ts";
import { answerProvider, expectSignedOut, signIn } from "../pages/sign-in.ts";

test("two providers each have their own people and rules", async ({ ada, api, startProvider, anotherBrowser }) => {
  const partner = await startProvider("partner", "Partner SSO");
  await api.create("oidc/providers", partner.settings);
  await api.rule("ops", "role", "deployer", { providerId: "partner" });
  partner.setAccount("ada", { groups: ["admins", "ops"] });

  const namesake = await anotherBrowser();
  await signIn(namesake, partner, "ada");

  await expectRoles(namesake, ["deployer", "member"]);
  await expectRoles(ada, ["admin", "member"]);
  await ada.goto("/admin/users");
  await expect(row(ada, "ada@example.com")).toHaveCount(2);
});

test("an unverified email is refused, with a reference for the admin", async ({ ada, corp, anotherBrowser }) => {
  corp.setAccount("fay", { email_verified: false, groups: ["admins"] });
  const fay = await anotherBrowser();
  await signIn(fay, corp, "fay");

  await expect(title(fay)).toHaveText("You were not signed in");
  await expect(fay.getByText("has not verified your email address")).toBeVisible();
  await expect(fact(fay, "Reference")).toHaveText(/^Audit event \d+$/);
  const reference = (await fact(fay, "Reference").innerText()).replace("Audit event ", "");
  await expectSignedOut(fay);

  await ada.goto(`/admin/audit/${reference}`);
  await expect(fact(ada, "Type")).toHaveText("login.refused");
  await expect(ada.getByText(/^Remedy:/)).toContainText("Require a verified email");
  await ada.goto("/admin/users");
  await expect(row(ada, "@example.com")).toContainText(["Ada Sample"]);
  await expect(row(ada, "Fay Sample")).toBeHidden();
});

test("a sign-in returns to the page that was asked for", alsoWithoutJs, async ({ page, corp }) => {
  await page.goto("/admin/audit?type=login");
  await link(page, "Continue with Corp SSO").click();
  await answerProvider(page, corp, "ada");
  await expect(page).toHaveURL("/admin/audit?type=login");
});

test("return_to never leads off the site", async ({ ada, corp, rolecall }) => {
  const { host } = new URL(corp.issuer);
  for (const target of [`http://${host}/elsewhere`, `//${host}/elsewhere`, `/\\${host}/elsewhere`]) {
    await ada.goto(`/auth/login/corp?return_to=${encodeURIComponent(target)}`);
    expect(new URL(ada.url()).origin, target).toBe(rolecall.url);
    await expect(title(ada)).toHaveText(/Overview|Your access/);
  }
});

for (const order of ["first", "second"]) {
  test(`two tabs sign in, and the ${order} finishes first`, async ({ page, context, corp }) => {
    const tabs = [
      { tab: page, destination: "/admin/roles" },
      { tab: await context.newPage(), destination: "/admin/groups" },
    ];
    for (const { tab, destination } of tabs) {
      await tab.goto(destination);
      await link(tab, "Continue with Corp SSO").click();
      await expect(title(tab)).toHaveText("Sign in to Corp SSO");
    }
    for (const { tab, destination } of order === "first" ? tabs : tabs.toReversed()) {
      await answerProvider(tab, corp, "ada");
      await expect(tab).toHaveURL(destination);
    }
    for (const { tab } of tabs) await expectRoles(tab, ["admin", "member"]);
  });
}

test("a callback cannot be replayed", async ({ page, corp }) => {
  const callback = page.waitForRequest(/\/auth\/callback\/corp\?/);
  await signIn(page, corp, "ben");
  await page.goto((await callback).url());
  await expect(page.getByText("This sign-in has expired or was already used.")).toBeVisible();
});
