import { alsoWithoutJs, expect, test } from "../fixtures/install.ts";
import { button, card, events, expectRoles, fact, field, item, link, open, title } from "../pages/parts.ts";
import { answerProvider, expectSignedOut, signIn } from "../pages/sign-in.ts";
import { Visitor } from "../pages/visitor.ts";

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

test(
  "from the admin link to being a signed-in admin takes 7 clicks",
  alsoWithoutJs,
  async ({ page, rolecall, startProvider }) => {
    const corp = await startProvider("corp", "Corp SSO");
    corp.setAccount("ada", { groups: ["staff"] });
    const [visitor, checklist] = [new Visitor(page), card(page, "Get started")];

    await test.step("the checklist leads to adding a provider", async () => {
      await page.goto(rolecall.link);
      await expect(checklist.getByRole("img", { name: "To do" })).toHaveCount(2);
      await visitor.click(link(checklist, "Add a provider"));
      await visitor.click(page.getByRole("link", { name: "Any OpenID provider" }));
      const typed = {
        "Provider ID": corp.id,
        Name: corp.name,
        Issuer: corp.issuer,
        "Client ID": corp.clientId,
        "Client secret": corp.clientSecret,
      };
      for (const [label, text] of Object.entries(typed)) {
        await visitor.tabTo(field(page, label));
        await visitor.type(text);
      }
      await visitor.click(button(page, "Add provider"));
      await expect(title(page)).toHaveText("Corp SSO");
      await expect(page.getByText(`${rolecall.url}/auth/callback/corp`)).toBeVisible();
      expect(await page.content()).not.toContain(corp.clientSecret);
    });

    await test.step("no step offers a sign-in that would end the admin link's session too soon", async () => {
      await expect(page.locator('a[href^="/auth/login"]')).toHaveCount(0);
    });

    await test.step("a test sign-in shows the real claims, and makes Ada an admin", async () => {
      await visitor.click(link(page, "Test sign-in"));
      await visitor.tabTo(field(page, "Account"));
      await visitor.type("ada");
      await visitor.click(button(page, "Continue"));
      await expect(link(card(page, "Claim values"), "staff unmapped")).toBeVisible();
      await visitor.click(button(page, "Make me an admin"));
      await expect(page.getByRole("banner")).toContainText("Ada Sample");
      await expect(title(page)).toHaveText("Overview");
      await expect(checklist).toBeHidden();
      expect(visitor.clicks).toBeLessThanOrEqual(7);
    });

    await test.step("she sees that she is an admin, and why", async () => {
      await expectRoles(page, ["admin", "member"]);
      await expect(item(card(page, "Why you hold it"), "role admin")).toContainText(/sub .*rule.*role admin/);
      await expect(item(card(page, "Why you hold it"), "role member")).toContainText("provider’s default");
      await expect(fact(page, "Issuer")).toHaveText(corp.issuer);
    });

    await test.step("the timeline tells the story", async () => {
      await page.goto("/admin/audit?type=recovery,provider,mapping,user,login,access");
      for (const sentence of [
        "signed in with a recovery link",
        "added the provider Corp SSO",
        /added a rule: .*sub.*give the role admin/,
        "Ada Sample got an account through Corp SSO",
        "Ada Sample signed in through Corp SSO",
        /Access changed for Ada Sample.*Gained.*role admin/,
      ]) {
        await expect(events(page).filter({ hasText: sentence })).toHaveCount(1);
      }
    });
  },
);

test("the connection test tells a wrong secret from a provider that is down", async ({ ada, corp }) => {
  await open(ada, "providers", "Corp SSO");
  await field(ada, "Client secret").fill("not-the-secret");
  await button(ada, "Test connection").click();
  const failed = ada
    .getByRole("listitem")
    .getByRole("listitem")
    .filter({ has: field(ada, "Failed") });
  await expect(failed).toContainText(["Check “Client ID”, “Client secret”"]);

  await corp.stop();
  await button(ada, "Test connection").click();
  await expect(failed).toContainText([/Discovery.*Check that the provider is up/]);
});

test("an account that could not sign in is not made an admin", async ({ page, rolecall, startProvider, api }) => {
  const corp = await startProvider("corp", "Corp SSO");
  corp.setAccount("ada", { email_verified: false });
  await api.create("oidc/providers", corp.settings);
  await page.goto(rolecall.link);
  await link(page, "Make yourself an admin").click();
  await answerProvider(page, corp, "ada");

  await expect(page.getByRole("main")).toContainText(/cannot become an admin.*“Require a verified email”/);
  await expect(button(page, "Make me an admin")).toBeHidden();
  await page.locator("main form").evaluate((form: HTMLFormElement) => {
    form.action = "/admin/simulator/admin";
    form.submit();
  });
  await expect(page.getByRole("main")).toContainText("Nothing was changed");
  await page.goto("/admin/mappings");
  await expect(page.getByText("No rules yet")).toBeVisible();
});

test("someone who signed in before anybody was an admin is told how to get back in", async ({
  page,
  startProvider,
  api,
}) => {
  const corp = await startProvider("corp", "Corp SSO");
  corp.setAccount("ada", {});
  await api.create("oidc/providers", corp.settings);
  await signIn(page, corp, "ada");

  expect((await page.goto("/admin"))?.status()).toBe(403);
  await expect(page.getByRole("main")).toContainText(/signed in as Ada Sample.*rolecall recover/);
});

test(
  "a wrong final slash is caught, and neither that nor a test loses what was typed",
  alsoWithoutJs,
  async ({ page, rolecall, startProvider }) => {
    const corp = await startProvider("corp", "Corp SSO");
    await page.goto(rolecall.link);
    await page.goto("/admin/providers/new?preset=generic");
    await field(page, "Provider ID").fill(corp.id);
    await field(page, "Issuer").fill(`${corp.issuer}/`);
    await field(page, "Client ID").fill(corp.clientId);
    await field(page, "Client secret").fill(corp.clientSecret);
    await button(page, "Add provider").click();
    await expect(field(page, "Issuer")).toHaveAccessibleDescription(new RegExp(`calls itself: ${corp.issuer}\\s*\\.`));
    await expect(field(page, "Client secret")).toHaveAttribute("placeholder", "Kept from what you typed");
    expect(await page.content()).not.toContain(corp.clientSecret);

    await field(page, "Issuer").fill(corp.issuer);
    await button(page, "Add provider").click();
    await expect(page.getByRole("status")).toHaveText("Saved.");
    await field(page, "Name").fill("Not saved yet");
    await button(page, "Test connection").click();
    await expect(page.getByRole("status").getByRole("img", { name: "Passed" })).toHaveCount(5);
    await expect(field(page, "Name")).toHaveValue("Not saved yet");
    await expect(title(page)).toHaveText("Single sign-on");

    await field(page, "Client secret").fill(corp.clientSecret);
    await button(page, "Test connection").click();
    await expect(button(page, "Save first")).toBeVisible();
    await expect(link(page, "Test sign-in")).toBeHidden();
  },
);

test("a provider that does not answer is saved with a warning", async ({ page, rolecall, startProvider }) => {
  const corp = await startProvider("corp", "Corp SSO");
  await corp.stop();
  await page.goto(rolecall.link);
  await page.goto("/admin/providers/new?preset=generic");
  await field(page, "Issuer").fill(corp.issuer);
  await field(page, "Client ID").fill(corp.clientId);
  await field(page, "Client secret").fill(corp.clientSecret);
  await field(page, "Client secret").press("Enter");
  await expect(page.getByRole("status")).toContainText("Saved, but the provider did not answer");
});

test("the admin link warns when it is opened under another address", async ({ page, rolecall, watchdog }) => {
  const elsewhere = rolecall.url.replace("127.0.0.1", "localhost");
  watchdog.allow(elsewhere);
  await page.goto(rolecall.link.replace(rolecall.url, elsewhere));
  await expect(page.getByText(`but its public address is ${rolecall.url}`)).toBeVisible();

  await page.goto(await rolecall.run("recover"));
  await expect(title(page)).toHaveText("Overview");
  await expect(page.getByText("but its public address is")).toBeHidden();
});
