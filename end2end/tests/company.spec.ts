// An admin's everyday tasks at a company of 600, each within its budget of clicks.
import { readFile } from "node:fs/promises";
import type { Page } from "@playwright/test";
import { expect, test } from "../fixtures/company.ts";
import { expectAccessible } from "../pages/accessibility.ts";
import {
  button,
  card,
  caughtUp,
  choose,
  download,
  events,
  expectInEffect,
  field,
  item,
  link,
  row,
  title,
} from "../pages/parts.ts";
import { signInToDemo } from "../pages/sign-in.ts";
import { Visitor } from "../pages/visitor.ts";

test.describe.configure({ mode: "default" });

const menu = (page: Page, name: string) => link(page.getByRole("navigation", { name: "Main" }), name);
const picker = (page: Page, name: string) =>
  page.getByRole("combobox", { name, exact: true }).and(page.locator("[aria-controls]"));
const map = (page: Page) => page.getByRole("group", { name: "Access map" });
const height = (page: Page) => page.evaluate(() => document.documentElement.scrollHeight);
const quoted = (line: string) => line.slice(1, -1).split('","');

async function openUser(page: Page, name: string): Promise<void> {
  await page.goto(`/admin/users?q=${encodeURIComponent(name)}`);
  await link(page.getByRole("table"), name).click();
  await expect(title(page)).toHaveText(name);
}

test("the company is as large as it says", async ({ ada: { page } }) => {
  const count = async (path: string) => (await (await page.request.get(`/api/v1/admin/${path}`)).json()).length;
  // One of the 600 is always refused.
  expect(await count("users?limit=1000")).toBe(599);
  expect(await count("roles")).toBe(64);
  expect(await count("oidc/mappings")).toBe(200);
  const [hana] = await (await page.request.get("/api/v1/admin/users?q=hana.sample@")).json();
  expect(hana.groups.length).toBeGreaterThanOrEqual(80);
});

for (const { who, words, meant, shows } of [
  {
    who: "Ben Sample",
    words: "deploy prod",
    meant: "deploy:production",
    shows: /Missing groups does not have Site Reliability leads/,
  },
  {
    who: "Dev Sample",
    words: "deploy approver",
    meant: "deploy-approver",
    shows: /Not held: denied by\s*groups Contractors/,
  },
  {
    who: "Eli Sample",
    words: "deploy:production",
    meant: "deploy:production",
    shows: /They lost it.*Site Reliability leads/,
  },
  { who: "Ben Sample", words: "payroll", meant: "Application", shows: /takes the role payroll-user.*Missing/ },
]) {
  test(`why ${who} is kept from "${words}" takes 3 clicks`, async ({ ada }) => {
    await ada.click(menu(ada.page, "Access check"));
    await ada.click(picker(ada.page, "Person"));
    await ada.pick(who.toLowerCase().split(" ").reverse().join(" "), who);
    await ada.click(picker(ada.page, "Role, permission or application"));
    await ada.pick(words, meant);

    await expect(ada.page.getByRole("status").getByRole("img")).toHaveAccessibleName("No");
    await expect(ada.page.getByRole("main")).toContainText(shows);
    expect(ada.clicks).toBeLessThanOrEqual(3);
    await expectAccessible(ada.page);
  });
}

test("who can approve payments, and through what, takes 2 clicks", async ({ ada }) => {
  const { page } = ada;
  await ada.click(picker(page, "Search everything"));
  await ada.type("approve payments");
  await expect(page.getByRole("option").first()).toContainText("payments:approve");
  await ada.click(page.getByRole("option").first());

  await expect(row(card(page, "Roles that give it"), "payments:")).toHaveText([
    /payments-administrator\s*payments:\*/,
    /payments-approver\s*payments:approve/,
    /treasury-cross-border.*payments:approve/,
  ]);
  await expect(row(card(page, "People who have it"), "Gus Sample")).toContainText(
    /Finance and Treasury leads.*payments-approver/,
  );
  await expect(row(card(page, "People who have it"), "payments-administrator").first()).toContainText(
    "Payments operators",
  );
  expect(ada.clicks).toBeLessThanOrEqual(2);
  await expectAccessible(page);
});

test("anything is reached by typing, with words in any order and without accents", async ({ ada }) => {
  for (const [shortcut, words, meant, heading] of [
    ["/", "ficticio lukasz", "Łukasz Fictício", "Łukasz Fictício"],
    ["Control+k", "apac treasury", "treasury-cross-border", /^treasury-cross-border/],
    ["/", "zurich office", "Group", "Office Zürich"],
    ["Control+k", "quality mobile", "Claim value", "Team Mobile Quality"],
    ["/", "contractors release", "deny the role deploy-approver", "Edit rule"],
    ["/", "help desk", "Application", "Help desk"],
  ] as const) {
    await ada.search(shortcut);
    await ada.pick(words, meant);
    await expect(title(ada.page)).toHaveText(heading);
  }
  expect(ada.clicks).toBeLessThanOrEqual(1);
  await ada.page.goto("/admin/search?q=payments");
  await expectAccessible(ada.page);
});

test("the whole picture takes 1 click, and can be focused or read as a table", async ({ ada }) => {
  const { page } = ada;
  await ada.click(menu(page, "Access map"));
  await expect(map(page).locator(".column")).toHaveText([
    /claim values/,
    /groups/,
    /roles · \d+ of 64/,
    /applications · 13/,
  ]);
  await expect(map(page).locator(".deny")).toHaveCount(3);
  expect(ada.clicks).toBeLessThanOrEqual(1);
  await expectAccessible(page);

  await link(page, "Everything").click();
  await expect(map(page).locator(".column").nth(2)).toHaveText("roles · 64");
  const boxes = await map(page)
    .locator(".node rect")
    .evaluateAll((all) => all.map((it) => it.getBoundingClientRect().toJSON()));
  const overlaps = boxes.filter((a) =>
    boxes.some((b) => a !== b && a.left === b.left && a.top < b.bottom && b.top < a.bottom),
  );
  expect(overlaps).toEqual([]);
  const width = async (words: string) =>
    Number(
      await map(page)
        .locator("g", { has: page.locator(":scope > title", { hasText: words }) })
        .locator(".line")
        .getAttribute("stroke-width"),
    );
  expect(await width("All staff leads to wiki-user")).toBeGreaterThan(
    2 * (await width("Procurement leads to expenses-user")),
  );
  const lines = await map(page).locator(".line").count();
  await link(page, "As a table").click();
  await expect(page.getByRole("row").filter({ hasText: /Gives|Denies|Opens/ })).toHaveCount(lines);

  await link(page, "Main paths").click();
  await map(page)
    .getByRole("link", { name: /^deploy-approver/ })
    .click();
  await expect(title(page)).toHaveText("Access map: deploy-approver");
  await expect(map(page).locator(".node.role")).toHaveCount(1);
  await expect(map(page).locator(".deny")).toHaveCount(1);

  await picker(page, "Focus on").click();
  await ada.pick("dev sample", "Dev Sample");
  await expect(title(page)).toHaveText("Access map: Dev Sample");
  await expect(map(page).locator(".held-back")).toContainText(["deploy-approver"]);
});

test("a quarter's evidence takes 4 clicks", async ({ ada }) => {
  const { page } = ada;
  await ada.click(menu(page, "Access review"));
  await ada.click(link(page, "Last quarter"));
  await expect(link(page, "Last quarter")).toHaveAttribute("aria-current", "true");
  const [file] = await Promise.all([page.waitForEvent("download"), ada.click(link(page, "Export CSV"))]);
  expect(ada.clicks).toBeLessThanOrEqual(4);

  const [header = "", ...lines] = (await readFile(await file.path(), "utf8")).trimEnd().split("\r\n");
  expect(header).toMatch(/^\uFEFF"Role or group","Organisation","Person","Email or subject","Held from \(UTC\)"/);
  const [rows, first, last] = [
    lines.map(quoted),
    await field(page, "From").inputValue(),
    await field(page, "To").inputValue(),
  ];
  expect(new Set(rows.map(([role]) => role)).size).toBeGreaterThan(50);
  expect(rows.filter(([, , , , from = "", until]) => from.slice(0, 10) > last || (until && until < first))).toEqual([]);
  expect(lines.join("\n")).toMatch(
    /"deploy-approver","","Eli Sample","eli.sample@example.com","\d{4}-\d\d-\d\d \d\d:\d\d:\d\d",.*groups has Site Reliability leads"/,
  );
});

test("a person opens an application in 1 click, and a refusal says as whom, what is missing and whom to ask", async ({
  page,
}) => {
  await signInToDemo(page, "Entra ID", "Ben Sample");
  await page.goto("/");
  const [ben, yours] = [new Visitor(page), card(page, "Your applications")];
  await expect(yours.locator("bdi")).toHaveText([
    "Deployments",
    "Expenses",
    "Sample application",
    "Source control",
    "Wiki",
  ]);
  await ben.click(yours.getByRole("link", { name: "Sample application" }));
  await expect(title(page)).toHaveText("Sample application");
  expect(ben.clicks).toBeLessThanOrEqual(1);

  expect((await page.goto("/auth/forward/role=payments-user/"))?.status()).toBe(403);
  await expect(page.getByRole("main")).toContainText(
    /needs the role payments-user.*signed in as Ben Sample.*ask the sample service desk/,
  );
  await expect(link(page, "help@example.com")).toHaveAttribute("href", "mailto:help@example.com");

  await signInToDemo(page, "Entra ID", "Fay Sample");
  await expect(page.getByRole("main")).toContainText(
    /not verified your email.*sign in as Fay Sample.*ask the sample service desk/,
  );
});

test("the list of users keeps its columns, sorts, pages and exports", async ({ ada: { page } }) => {
  const widths = () => page.getByRole("columnheader").evaluateAll((all) => all.map((it) => it.clientWidth));
  const names = page.getByRole("table").locator("a.name");
  await page.goto("/admin/users");
  const usual = await widths();
  expect(usual[0]).toBeGreaterThan(200);
  await expect(names.first()).toHaveText("Ada Beispielmüller");
  await link(page, "Next").click();
  await expect(link(page, "First page")).toBeVisible();
  expect(await widths()).toEqual(usual);
  await link(page, "User").click();
  await expect(names.first()).toHaveText("Zoë Testperson");

  await field(page, "Search").fill("sample ben");
  await button(page, "Filter").click();
  await expect(names).toHaveText(["Ben Sample"]);
  expect(await widths()).toEqual(usual);
  const exported = (await download(page, "Export CSV")).trimEnd().split("\r\n").slice(1);
  expect(exported.map((line) => quoted(line)[0]).sort()).toEqual((await names.allInnerTexts()).sort());
});

test("the page of someone in 80 groups is short, and still has everything", async ({ ada: { page } }) => {
  await openUser(page, "Hana Sample");
  expect(await height(page)).toBeLessThan(3200);
  await expect(map(page)).toBeVisible();
  const groups = card(page, "Holds now").locator(".chip.group");
  await expect(groups.last()).toBeHidden();
  await card(page, "Holds now")
    .locator("dd")
    .nth(1)
    .getByText(/^\d+ more$/)
    .click();
  await expect(groups.last()).toBeVisible();
  expect(await groups.count()).toBeGreaterThanOrEqual(80);
  await expectAccessible(page);
});

test("the simulator gives the final answer, counts its rules alike, and takes an edited copy", async ({
  ada: { page },
}) => {
  await openUser(page, "Ben Sample");
  await link(page, "Open in simulator").click();
  await caughtUp(page);
  await choose(page, "Then to the application", "Payments");
  await expect(page.getByRole("status").getByRole("heading")).toHaveText("Would be refused by Payments");
  const [, matched, tried] = /(\d+) of (\d+) rules matched/.exec(await card(page, "Stages").innerText()) ?? [];
  await expect(card(page, "Rules").getByRole("img", { name: "Matched", exact: true })).toHaveCount(Number(matched));
  await expect(card(page, "Rules").locator("li")).toHaveCount(Number(tried));
  await field(page, "Find a rule").fill("treasury leads");
  await expect(card(page, "Rules").getByRole("listitem")).toHaveCount(2);

  await button(page, "Edit a copy").click();
  await picker(page, "Add a value").fill("finance and treasury");
  await page.getByRole("listbox", { name: "Suggestions" }).getByRole("option").first().click();
  await expect(page.getByRole("status")).toContainText(
    /Would be let into Payments.*Ben Sample holds now\s*Gains.*payments-user/,
  );
  await expectAccessible(page);
});

test("the timeline leads with changes, with their effects under them, and folds sign-ins", async ({
  ada: { page },
}) => {
  await page.goto("/admin/audit");
  await expect(events(page).filter({ hasText: "signed in through" })).toHaveCount(0);
  await expect(page.getByRole("link", { name: /^\d+ sign-ins/ }).first()).toBeVisible();
  await expect(item(page, "Access changed for Eli Sample").first()).toContainText("with Entra ID (demo).");
  const deny = events(page).filter({ hasText: /added a rule.*deny the role deploy-approver/ });
  await expect(deny.getByRole("group", { name: "Effects" })).toContainText(/Dev Sample\s*Lost\s*role deploy-approver/);

  const wide = events(page).filter({ hasText: /added a rule.*Engineering.*deploy-user/ });
  const all = wide.getByRole("link", { name: /^See all \d{2,} changes of access$/ });
  await all.click();
  await expect(events(page).filter({ hasText: /Gained\s*role deploy-user/ })).toHaveCount(50);

  await link(page, "Everything").click();
  await page
    .getByText(/^\d+ sign-ins/)
    .first()
    .click();
  await expect(events(page).filter({ hasText: "Ada Sample signed in through" }).first()).toBeVisible();

  // The sweep's events, without the changes that they follow from.
  await page.goto("/admin/audit?actorId=system");
  await expect(item(page, "changes of access after one earlier change").first()).toContainText("deploy-user");

  await page.goto("/admin/audit");
  // Not one of the newest 50 rules.
  await picker(page, "Rule").fill("Everyone All staff");
  await page.getByRole("option", { name: "When groups has Everyone" }).click();
  await button(page, "Filter").click();
  await expect(page).toHaveURL(/ruleId=\w/);
  await expect(events(page).first()).toContainText("group All staff");
});

test("a long list of roles can be searched, with the privileged ones last", async ({ ada: { page } }) => {
  await page.goto("/admin/groups/new");
  const roles = page.getByRole("group", { name: "Roles" }).getByRole("checkbox");
  await expect(roles).toHaveCount(64);
  await expect(roles.nth(62)).toHaveValue("admin");
  await field(page, "Find among: Roles").fill("editor wiki");
  await expect(roles).toHaveCount(1);
  await expectAccessible(page);
});

test("on a phone the navigation is one row, with a menu", async ({ ada: { page } }) => {
  await page.setViewportSize({ width: 375, height: 700 });
  expect((await page.getByRole("banner").boundingBox())?.height).toBeLessThan(60);
  await button(page, "Menu").click();
  await menu(page, "Roles").click();
  await expect(title(page)).toHaveText("Roles");
  await expect(menu(page, "Roles")).toBeHidden();
});

// Last, since it changes the company.
test("mapping 25 values takes 30 clicks, with one preview", async ({ ada }) => {
  const { page } = ada;
  await ada.click(page.getByRole("link", { name: /^Unmapped values/ }));
  await ada.click(field(page, "Search"));
  await ada.type("team");
  await page.keyboard.press("Enter");
  await expect(page).toHaveURL(/q=team/);
  const targets = page.getByRole("combobox", { name: /^Target for Team/ }).and(page.locator("[aria-controls]"));
  await expect(targets).toHaveCount(25);
  const choices = [
    ["editor code", "role: code-editor"],
    ["engineering", "group: Engineering"],
    ["Product teams", "new group: Product teams"],
  ] as const;
  for (const [index, target] of (await targets.all()).entries()) {
    const [words, meant] = choices[index % choices.length] ?? choices[0];
    await ada.click(target);
    await ada.pick(words, meant);
  }
  await ada.click(button(page, "Preview"));
  await expect(card(page, "New rules and groups")).toContainText("26 edits");
  await expect(card(page, "Impact")).toContainText(/Access changes for \d+ users/);
  await expectAccessible(page);
  await ada.click(button(page, "Map 25 values"));

  await expectInEffect(page);
  expect(ada.clicks).toBeLessThanOrEqual(30);
  await expect(field(page, "Search")).toHaveValue("team");
  await expect(page.getByText("No value fits")).toBeVisible();
  expect(await (await page.request.get("/api/v1/admin/oidc/mappings")).json()).toHaveLength(225);
});
