"""The explorer's page in headless Chromium, used as a person would."""

import json
import shutil

from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.support.ui import WebDriverWait

CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
LAPTOP = 1440, 790  # inside the window

_MODEL = "const model = window.Bokeh?.documents[0]?.get_model_by_name(arguments[0]);"
_PIXEL = """
const view = Bokeh.index.find_one(model), box = view.canvas_view.el.getBoundingClientRect();
return [box.left + view.frame.x_scale.compute(arguments[1]), box.top + view.frame.y_scale.compute(arguments[2])];
"""


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        options.binary_location = CHROMIUM
        # The sandbox cannot start as root. No name is resolved, so that Chromium's own services call nobody.
        quiet = "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        for flag in "--headless=new", "--no-sandbox", "--disable-dev-shm-usage", "--disable-gpu", *quiet:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(DRIVER))
        size = {"width": LAPTOP[0], "height": LAPTOP[1], "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def open(self, url):
        self.driver.get("about:blank")
        self.errors(), self.requests()
        self.driver.get(url)
        return self.wait("title", "")

    def get(self, name, attribute="text"):
        return self.driver.execute_script(f"{_MODEL} return model?.{attribute}", name)

    def set(self, name, value):
        self.driver.execute_script(f"{_MODEL} model.value = arguments[1]", name, value)

    def wait(self, name, words):
        """The text of a part of the page, once it has these words."""
        try:
            return WebDriverWait(self.driver, 180, 0.02).until(lambda _: words in (x := self.get(name) or "") and x)
        except Exception as error:
            error.add_note(f"{name} says {self.get(name)!r}; the status is {self.get('status')!r}; {self.errors()}")
            raise

    def _at(self, plot, x, y, actions=None):
        # Two frames, by which the page has been laid out.
        self.driver.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
        actions = actions or ActionChains(self.driver, duration=0)
        pixel = self.driver.execute_script(_MODEL + _PIXEL, plot, x, y)
        actions.w3c_actions.pointer_action.move_to_location(*map(round, pixel))
        return actions

    def hover(self, plot, x, y):
        self._at(plot, x, y).perform()

    def click(self, plot, x, y):
        self._at(plot, x, y).click().perform()

    def drag(self, plot, start, end):
        actions = self._at(plot, *start).click_and_hold()
        self._at(plot, *((a + b) / 2 for a, b in zip(start, end, strict=True)), actions)
        self._at(plot, *end, actions).release().perform()

    def press(self, name):
        self.driver.execute_script(f"{_MODEL} Bokeh.index.find_one(model).button_el.click()", name)

    def width(self, name, selector):
        part = "Bokeh.index.find_one(model).shadow_el.querySelector(arguments[1])"
        return self.driver.execute_script(f"{_MODEL} return {part}.offsetWidth", name, selector)

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]

    def requests(self):
        events = [json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")]
        asked = [
            x["params"] for x in events if x["method"] in ("Network.requestWillBeSent", "Network.webSocketCreated")
        ]
        return [event.get("request", event)["url"] for event in asked]
