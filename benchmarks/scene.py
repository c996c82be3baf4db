"""How long the site's live scene takes to follow a drag. docs/scene.md explains the method."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from playwright.sync_api import Page

# From a pointer event to the first task after the frame that it causes: the solve, the curve, and
# the browser's style, layout and paint. Chromium delivers such events at the start of a frame.
STOPWATCH = """() => {
  window.redraws = [];
  window.wake = () => {};
  let last;
  addEventListener("pointermove", (event) => {
    const moved = last !== (last = `${event.x},${event.y}`);  // Chromium repeats some events
    if (!event.buttons || !moved) return;
    const start = performance.now();
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => wake(redraws.push(performance.now() - start));
    requestAnimationFrame(() => port2.postMessage(null));
  }, true);
}"""


def drag_times(page: "Page", moves: int = 120) -> np.ndarray:
    """Drag the target with the mouse from -70° to 70°, past every user.

    Parameters
    ----------
    page : playwright.sync_api.Page
        A tab of Chromium that shows the scene.
    moves : int
        How many positions the drag passes through.

    Returns
    -------
    ndarray, shape (moves, 2)
        The milliseconds of each redraw: by the clock, and in CPU time of the page's thread.
    """
    page.evaluate(STOPWATCH)
    left, top, width, height = page.locator(".map").evaluate(
        "map => ['x', 'y', 'width', 'height'].map((key) => map.getBoundingClientRect()[key])"
    )
    page.get_by_role("slider", name="Target").hover()
    page.mouse.down()
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy() -> float:
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(1e3 * m["value"] for m in metrics if m["name"] == "TaskDuration")

    cpu = [busy()]
    for done, angle in enumerate(np.radians(np.linspace(-70, 70, moves)), 1):
        across, ahead = 0.6 * height * np.sin(angle), 0.6 * height * np.cos(angle)
        page.mouse.move(left + width / 2 + across, top + 0.9 * height - ahead)
        page.evaluate("count => redraws.length >= count || new Promise((r) => (wake = r))", done)
        cpu.append(busy())
    return np.column_stack([page.evaluate("redraws"), np.diff(cpu)])


def main() -> None:
    """Print the median and the 90th percentile of a redraw, or why they cannot be measured."""
    print("\nA redraw of the live scene during a drag, 16 antennas\n")
    try:
        from tools import browser, scene  # they need Playwright, which other benchmarks do not
    except ModuleNotFoundError as error:
        return print(f"Skipped: {error}. Install the dev extra, which has Playwright.")
    if browser.find_chromium() is None:
        return print("Skipped: no Chromium on PATH. Install it, or set ISAC_CHROMIUM to it.")
    with browser.chromium() as chromium:
        page = chromium.new_page(viewport={"width": 1300, "height": 900})
        for users in (4, 8):
            scene.open_scene(page)
            while page.locator(".bars div").count() < users:
                page.get_by_role("button", name="Add a user").click()
            (median, cpu), (slow, _) = np.percentile(drag_times(page), [50, 90], axis=0)
            print(
                f"{users} users: median {median:.1f} ms ({cpu:.1f} ms of CPU time), "
                f"nine in ten under {slow:.1f} ms"
            )


if __name__ == "__main__":
    main()
