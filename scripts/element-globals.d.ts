// What JSDoc cannot say. It is added to the element's declarations.
export type SignInDetail = { jwt: string; provider: string; restored: boolean };

declare global {
    interface HTMLElementTagNameMap {
        "authai-sign-in": AuthaiSignIn;
    }
    interface GlobalEventHandlersEventMap {
        signin: CustomEvent<SignInDetail>;
        signout: CustomEvent<null>;
    }
}
