import { useChat } from "@ai-sdk/react";
import { DefaultChatTransport } from "ai";
import { RelayProvider, SignIn, useRelay } from "authai-relay/react";
import { StrictMode } from "react";

/** @param {{ relay: string }} props */
export function App({ relay }) {
  return (
    <StrictMode>
      <RelayProvider relay={relay}>
        <h1>Chat</h1>
        <SignIn appName="Chat" />
        <Page />
      </RelayProvider>
    </StrictMode>
  );
}

function Page() {
  const { status } = useRelay();
  if (status === "signedIn") return <Chat />;
  return <p>{status === "loading" ? "One moment…" : "Sign in to chat."}</p>;
}

function Chat() {
  const { fetch } = useRelay();
  const { messages, sendMessage, error } = useChat({ transport: new DefaultChatTransport({ api: "/chat", fetch }) });
  return (
    <>
      {messages.map(({ id, role, parts }) => (
        <div key={id}>
          <strong>{role}</strong>
          {parts.map(
            (part, n) =>
              "text" in part && <p key={n}>{part.type === "reasoning" ? <em>{part.text}</em> : part.text}</p>,
          )}
        </div>
      ))}
      {error && <p role="alert">{error.message}</p>}
      <form action={(form) => void sendMessage({ text: String(form.get("text")) })}>
        <input name="text" aria-label="Message" required />
        <button>Send</button>
      </form>
    </>
  );
}
