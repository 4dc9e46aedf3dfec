import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import {
  button,
  card,
  events,
  expectRoles,
  fact,
  field,
  goTo,
  item,
  link,
  open,
  saveWithImpact,
  title,
} from "../pages/parts.ts";
import { fillRule, saveRule } from "../pages/rule-editor.ts";
import { answerProvider, expectSignedOut } from "../pages/sign-in.ts";

test("the one-time link opens the console once", async ({ page, rolecall, anotherBrowser }) => {
  await page.goto(rolecall.link);
  await expect(title(page)).toHaveText("Overview");
  await expect(page.getByText("You are here through a one-time admin link")).toBeVisible();

  const latecomer = await anotherBrowser();
  expect((await latecomer.goto(rolecall.link))?.status()).toBe(403);
  await expect(latecomer.getByText("This admin link has expired or was already used.")).toBeVisible();
  await expectSignedOut(latecomer);

  await latecomer.goto(await rolecall.run("recover"));
  await expect(title(latecomer)).toHaveText("Overview");
});

test("a new install gets a provider, a rule and an admin", alsoWithoutJs, async ({ page, rolecall, startProvider }) => {
  const corp = await startProvider("corp", "Corp SSO");
  corp.setAccount("ada", { groups: ["admins"] });
  const checklist = card(page, "Get started");

  await test.step("the checklist leads to adding a provider", async () => {
    await page.goto(rolecall.link);
    await expect(checklist.getByRole("img", { name: "To do" })).toHaveCount(4);
    await link(checklist, "Add a provider").click();
    await page.getByRole("link", { name: "Any OpenID provider" }).click();
    await field(page, "Provider ID").fill(corp.id);
    await field(page, "Name").fill(corp.name);
    await field(page, "Issuer").fill(corp.issuer);
    await field(page, "Client ID").fill(corp.clientId);
    await field(page, "Client secret").fill(corp.clientSecret);
    await button(page, "Add provider").click();
    await expect(title(page)).toHaveText("Corp SSO");
    await expect(page.getByText(`${rolecall.url}/auth/callback/corp`)).toBeVisible();
    expect(await page.content()).not.toContain(corp.clientSecret);
  });

  await test.step("the connection test passes", async () => {
    await button(page, "Test connection").click();
    await expect(page.getByRole("status").getByRole("img", { name: "Passed" })).toHaveCount(5);
  });

  await test.step("a test sign-in shows the real claims, and one of them starts the first rule", async () => {
    await link(page, "Test sign-in").click();
    await answerProvider(page, corp, "ada");
    await link(card(page, "Claim values"), "admins unmapped").click();
    await expect(field(page, "Claim value")).toHaveValue("admins");
    await fillRule(page, { target: "admin" });
    await saveRule(page);
    await goTo(page, "Overview");
    await expect(checklist.getByRole("img", { name: "Done" })).toHaveCount(2);
  });

  await test.step("Ada signs in, and sees that she is an admin and why", async () => {
    await link(checklist, "Sign in through the provider").click();
    await link(page, "Sign in").click();
    await expect(page.getByRole("banner")).toContainText("Ada Sample");
    await expectRoles(page, ["admin", "member"]);
    await expect(item(card(page, "Why you hold it"), "role admin")).toContainText(/groups admins.*rule.*role admin/);
    await expect(item(card(page, "Why you hold it"), "role member")).toContainText("provider’s default");
    await expect(fact(page, "Issuer")).toHaveText(corp.issuer);
    await goTo(page, "Overview");
    await expect(checklist).toBeHidden();
  });

  await test.step("the timeline tells the story", async () => {
    await goTo(page, "Audit timeline");
    for (const sentence of [
      "signed in with a recovery link",
      "added the provider Corp SSO",
      /added a rule: .*admins.*give the role admin/,
      "Ada Sample got an account through Corp SSO",
      "Ada Sample signed in through Corp SSO",
      /Access changed for Ada Sample.*Gained.*role admin/,
    ]) {
      await expect(events(page).filter({ hasText: sentence })).toHaveCount(1);
    }
  });
});

test("the connection test tells a wrong secret from a provider that is down", async ({ ada, corp }) => {
  await open(ada, "providers", "Corp SSO");
  await field(ada, "Client secret").fill("not-the-secret");
  await saveWithImpact(ada, "Save provider");
  await button(ada, "Test connection").click();
  const failed = ada
    .getByRole("listitem")
    .getByRole("listitem")
    .filter({ has: field(ada, "Failed") });
  await expect(failed).toContainText(["Check clientId, clientSecret"]);

  await corp.stop();
  await button(ada, "Test connection").click();
  await expect(failed).toContainText([/Discovery.*Check that the provider is up/]);
});
