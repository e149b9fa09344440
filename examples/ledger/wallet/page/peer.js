// The calls to a peer's HTTP API.

export class Peer {
  constructor(api) {
    this.api = api;
  }

  async account(address) {
    const answer = await this.call(`/query?path=account&data=${address}`);
    return {...JSON.parse(answer.value), height: answer.height};
  }

  // submit gives the application's code and log, from a block or from CheckTxs, or no code if the
  // wait ran out. The same bytes may have failed before, and again=true has them tried anew.
  submit(transfer) {
    return this.call("/txs?again=true&wait=30s", {method: "POST", body: transfer}).catch(error => {
      if (error.code) return {code: error.code, log: error.message};
      throw error;
    });
  }

  // If the stream breaks, the browser resumes it after the last receipt.
  follow(address, height, onReceipt) {
    const stream = new EventSource(`${this.api}/events?match=account.address=${address}&from=${height}`);
    stream.addEventListener("tx", event => onReceipt(JSON.parse(event.data)));
    return stream;
  }

  async call(path, options) {
    let response, body;
    try {
      response = await fetch(this.api + path, {...options, signal: AbortSignal.timeout(60_000)});
      body = await response.json();
    } catch {
      // A browser does not tell a page which of the two it was.
      throw new Error(`The peer at ${this.api} is out of reach, or its api.cors_origins does not name ${location.origin}.`);
    }
    if (!response.ok) throw Object.assign(new Error(body.error), {code: body.code});
    return body;
  }
}
