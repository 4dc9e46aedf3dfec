// Reads the two weeks of history that the demo comes with.
import { alsoWithoutJs, expect, test } from "../fixtures/demo.ts";
import { button, choose, download, events, field, goTo, link, row } from "../pages/parts.ts";

const daysAgo = (days: number) => new Date(Date.now() - days * 86_400_000).toISOString().slice(0, 10);

// At any moment, at least one of these is on another date than UTC.
for (const timeZone of ["Pacific/Kiritimati", "Pacific/Pago_Pago"]) {
  test.describe(`in ${timeZone}`, () => {
    test.use({ timezoneId: timeZone });

    test("the timeline's days and times are the viewer's", async ({ ada }) => {
      await ada.goto("/admin/audit?type=login");
      await expect(ada.getByText(`Times are in ${timeZone}.`)).toBeVisible();
      await ada.waitForLoadState();

      const shown = await events(ada).evaluateAll((lines) =>
        lines.map((line) => ({
          at: line.querySelector("time")?.dateTime ?? "",
          time: line.querySelector("time")?.textContent,
          day: line.parentElement?.previousElementSibling?.textContent,
        })),
      );
      expect(shown).toHaveLength(50);
      for (const { at, time, day } of shown) {
        const moment = new Date(at);
        expect(time).toBe(moment.toLocaleTimeString("en-GB", { timeZone }));
        expect(day).toContain(`, ${moment.toLocaleDateString("en-GB", { timeZone, day: "numeric", month: "long" })}`);
      }
    });
  });
}

test("each filter narrows the timeline, and lives in the address", alsoWithoutJs, async ({ ada }) => {
  const expectOnly = async (address: RegExp, words: string | RegExp) => {
    await button(ada, "Filter").click();
    await expect(ada).toHaveURL(address);
    // As someone would who was sent the address.
    await ada.goto(ada.url());
    await expect(events(ada).first()).toBeVisible();
    await expect(events(ada).filter({ hasNotText: words })).toHaveCount(0);
    await link(ada, "Clear").click();
    await expect(ada).toHaveURL("/admin/audit");
  };
  await goTo(ada, "Audit timeline");
  await expect(ada.getByRole("img", { name: /^Events by day .* Refusals: [1-9]/ })).toBeVisible();

  await field(ada, "Person").fill("eli@example.com");
  await expectOnly(/person=eli/, "Eli Sample");

  await choose(ada, "Actor", "Ada Sample");
  await expectOnly(/actorId=\w/, "Ada Sample");

  await choose(ada, "Type", "login.refused");
  await expectOnly(/type=login\.refused/, "was refused");

  await choose(ada, "Role", "billing-approver");
  await expectOnly(/role=\w/, "billing-approver");

  await field(ada, "Rule").fill("rolecall-auditor");
  await field(ada, "Rule").blur();
  await expectOnly(/rule=rolecall-auditor/, "rolecall-auditor");

  const day = daysAgo(5);
  await ada.goto("/admin/audit?type=login");
  await field(ada, "From").fill(day);
  await field(ada, "To").fill(day);
  await button(ada, "Filter").click();
  await expect(ada).toHaveURL(new RegExp(`from=${day}&to=${day}`));
  await expect(events(ada).first()).toBeVisible();
  await expect(events(ada).filter({ hasNot: ada.locator(`time[datetime^="${day}"]`) })).toHaveCount(0);
});

test("the timeline pages back without a gap, though it folds", async ({ ada }) => {
  await ada.goto("/admin/audit?everything=on");
  const stamps = ada.getByTitle(/^Event \d+$/);
  const last = await stamps.last().getAttribute("title");
  await link(ada, "Older").click();

  const next = Number(last?.replace("Event ", "")) - 1;
  await expect(stamps.first()).toHaveAttribute("title", `Event ${next}`);
});

test("the access review says who held a role on a past day, and exports it", alsoWithoutJs, async ({ ada }) => {
  await goTo(ada, "Access review");
  await choose(ada, "Role or group", "deployer");
  await button(ada, "Show").click();
  await expect(row(ada, "Ben Sample")).toContainText("Still held");
  await expect(row(ada, "Eli Sample")).toBeHidden();

  await field(ada, "From").fill(daysAgo(10));
  await field(ada, "To").fill(daysAgo(10));
  await button(ada, "Show").click();
  await expect(row(ada, "Eli Sample")).toContainText(/groups \/eng\/ops.*rule.*group on-call/);
  await expect(row(ada, "Eli Sample")).not.toContainText("Still held");

  const csv = await download(ada, "Export CSV");
  expect(csv).toMatch(/Eli Sample.*\/eng\/ops/);
  expect(csv).not.toContain("Ada Sample");
});
