"use strict";
// The review server puts this before a page's own script, with `served` holding what it knows of the page.
document.documentElement.classList.add("served");

// One request at a time, so that the last click is also the last to be saved.
served.pending = Promise.resolve();
served.post = (path, content, headers = () => ({})) => {
  const send = async () => {
    const options = { method: "POST", headers: { "Content-Type": "application/json", ...headers() }, body: JSON.stringify(content) };
    const response = await fetch(served.root + path, options).catch(() => {
      throw new Error("eacsuite review is no longer running.");
    });
    if (!response.ok) throw new Error(await response.text());
    const answer = await response.json();
    Object.assign(served, answer);
    return answer;
  };
  return (served.pending = served.pending.then(send, send));
};

// For a video that the browser cannot play, the server converts the few seconds around the time that is asked for.
served.stream = (video, onError) => {
  const { url, piece, seconds } = served.video;
  const source = new MediaSource();
  let buffer = null;
  let isBusy = false;
  const done = () => new Promise((resolve) => buffer.addEventListener("updateend", resolve, { once: true }));
  const isBuffered = (time) =>
    Array.from({ length: buffer.buffered.length }, (_, i) => i).some((i) => buffer.buffered.start(i) <= time && time < buffer.buffered.end(i));
  let end = Math.ceil(seconds / piece);
  const asked = new Map(); // when each was last fetched, so that one that will not stay is not fetched without end

  async function fill() {
    if (isBusy || !buffer) return;
    const now = Math.floor(video.currentTime / piece);
    const isDue = (n) => n < end && !isBuffered(n * piece + 0.005) && !(performance.now() - asked.get(n) < 3000);
    const wanted = [now, now + 1, now + 2].find(isDue);
    // A decoder holds back its last frames until it is told that no more will come. Appending opens the stream again.
    if (wanted === undefined && now + 2 >= end - 1 && isBuffered((end - 1) * piece + 0.005) && source.readyState === "open") source.endOfStream();
    if (wanted === undefined) return;
    isBusy = true;
    try {
      const response = await fetch(`${url}?piece=${wanted}`);
      if (!response.ok) throw new Error(await response.text());
      if (response.status === 204) end = wanted;
      else await append(wanted, await response.arrayBuffer());
      asked.set(wanted, performance.now());
    } catch (error) {
      buffer = null;
      onError(error.message);
    }
    isBusy = false;
    fill();
  }

  async function append(number, bytes) {
    buffer.timestampOffset = number * piece;
    buffer.appendBuffer(bytes);
    await done();
  }

  source.addEventListener("sourceopen", () => {
    source.duration = seconds;
    buffer = source.addSourceBuffer('video/mp4; codecs="avc1.42E01F"');
    fill();
  }, { once: true });
  for (const event of ["seeking", "timeupdate"]) video.addEventListener(event, fill);
  setInterval(fill, 1000);
  video.src = URL.createObjectURL(source);
};
