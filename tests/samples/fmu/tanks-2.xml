<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="tanks" guid="{tanks}">
  <CoSimulation modelIdentifier="tanks"/>
  <ModelVariables>
    <ScalarVariable name="x[1]" valueReference="0" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="x[2]" valueReference="1" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="u[1]" valueReference="2" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="u[2]" valueReference="3" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="load[1]" valueReference="4" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="load[2]" valueReference="5" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="pole[1]" valueReference="6" causality="parameter" variability="fixed"><Real start="1"/></ScalarVariable>
    <ScalarVariable name="pole[2]" valueReference="7" causality="parameter" variability="fixed"><Real start="2"/></ScalarVariable>
    <ScalarVariable name="net_load" valueReference="8" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="fault.fail_at" valueReference="9" causality="parameter" variability="fixed"><Real start="1e9"/></ScalarVariable>
    <ScalarVariable name="fault.nan_at" valueReference="10" causality="parameter" variability="fixed"><Real start="1e9"/></ScalarVariable>
    <ScalarVariable name="noise" valueReference="11" causality="parameter" variability="fixed"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="seed" valueReference="12" causality="parameter" variability="fixed"><Integer start="0"/></ScalarVariable>
    <ScalarVariable name="euler" valueReference="13" causality="parameter" variability="fixed"><Boolean start="false"/></ScalarVariable>
    <ScalarVariable name="shares" valueReference="14" causality="parameter" variability="fixed"><Boolean start="false"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure/>
</fmiModelDescription>
