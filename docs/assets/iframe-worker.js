// The search runs in a web worker, which browsers refuse to start from a file:// page. There, this class runs
// the worker's script in a hidden frame instead. The file's name keeps Zensical from fetching its own stand-in.
if (location.protocol === "file:") {
  window.Worker = class {
    constructor(url) {
      this.frame = Object.assign(document.createElement("iframe"), { hidden: true });
      document.body.append(this.frame);
      const scope = this.frame.contentWindow;
      const script = Object.assign(scope.document.createElement("script"), { src: url });
      scope.postMessage = (data) => this.onmessage?.({ data: structuredClone(data) });
      this.ready = new Promise((resolve) => (script.onload = () => resolve(scope)));
      scope.document.head.append(script);
    }

    postMessage(data) {
      const copy = structuredClone(data);
      this.ready.then((scope) => scope.onmessage({ data: copy }));
    }

    terminate() {
      this.frame.remove();
    }
  };
}
