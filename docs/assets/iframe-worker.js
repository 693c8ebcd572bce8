// The theme searches in a web worker, which browsers refuse to start for a page opened from a disk. There, this runs
// the worker's script in a hidden frame. The theme knows it by this file's name, and otherwise fetches one of its own.
if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(url) {
      super();
      const frame = Object.assign(document.createElement("iframe"), { hidden: true });
      document.body.append(frame);
      this.scope = frame.contentWindow;
      this.scope.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
      this.loaded = new Promise((onload) => {
        this.scope.document.head.append(Object.assign(document.createElement("script"), { src: url, onload }));
      });
    }

    async postMessage(data) {
      await this.loaded;
      this.scope.dispatchEvent(new MessageEvent("message", { data }));
    }
  };
}
