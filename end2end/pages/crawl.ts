// Finds the console's pages by following its links, so that a new page is checked without being listed.
import type { Page } from "@playwright/test";

/** The same for addresses that differ only in which thing they show. */
function shape({ pathname, searchParams }: URL): string {
  const path = pathname.replace(
    /^(\/admin\/\w+)\/(?!(new|unmapped|import|labels|unconfirmed|expected|permissions|value)\b)[^/]+/,
    "$1/*",
  );
  return [
    path,
    searchParams.get("source"),
    searchParams.get("kind"),
    searchParams.get("show"),
    searchParams.has("preset"),
    searchParams.has("name"),
  ].join(" ");
}

/** Opens one page of each shape that links lead to, at or below any of `starts`, and stops at each. */
export async function* crawl(page: Page, ...starts: string[]): AsyncGenerator<{ address: string; status?: number }> {
  const queue = starts.map((start) => new URL(start, page.url()));
  const seen = new Set(queue.map(shape));
  for (const url of queue) {
    const response = await page.goto(url.href);
    const links = await page.locator("main a[href]").evaluateAll((all) => all.map((it) => it.getAttribute("href")));
    yield { address: url.pathname + url.search, status: response?.status() };
    for (const next of links.map((href) => new URL(href ?? "", url))) {
      const isBelow = next.origin === url.origin && starts.some((start) => `${next.pathname}/`.startsWith(`${start}/`));
      if (isBelow && !next.searchParams.has("export") && !seen.has(shape(next))) {
        seen.add(shape(next));
        queue.push(next);
      }
    }
  }
}

/** The console's sections, in the order of the main navigation. */
export const SECTIONS = [
  "/admin/map",
  "/admin/check",
  "/admin/mappings",
  "/admin/simulator",
  "/admin/guardrails",
  "/admin/users",
  "/admin/groups",
  "/admin/roles",
  "/admin/orgs",
  "/admin/audit",
  "/admin/review",
  "/admin/providers",
  "/admin/applications",
  "/admin/webhooks",
  "/admin/tokens",
];
